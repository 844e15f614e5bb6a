import { native, StackKind } from '../binding.js';
import { checkInteger, checkOptions } from '../check.js';
import { inspectAs } from '../inspect.js';
import { allocateStack, deallocateStack, type Stack } from './stack.js';
import { checkSize, is64Bit, MiB, stackTraits } from './traits.js';
import type { StackAllocator, StackContext } from './types.js';

export interface SegmentedStackOptions {
  /** The unit in which `trim` gives memory back. The default is 64 KiB. */
  segmentSize?: number | undefined;
  /** How far each stack can grow. The default is 1 GiB, or 256 MiB on 32-bit systems. */
  maxSize?: number | undefined;
}

/** Stacks that start at a page or two of memory and grow on demand, up to `maxSize`, whatever size is asked for. */
export class SegmentedStackAllocator implements StackAllocator {
  readonly #segmentSize: number;
  readonly #maxSize: number;
  readonly #stacks = new Set<Stack>();

  constructor(options?: SegmentedStackOptions) {
    checkOptions(options);
    const { segmentSize = 64 * 1024, maxSize = (is64Bit ? 1024 : 256) * MiB } = options ?? {};
    this.#segmentSize = checkInteger('segmentSize', segmentSize, 4096, 1024 * MiB);
    this.#maxSize = checkSize('maxSize', maxSize);
  }

  allocate(size: number = stackTraits.defaultSize): StackContext {
    checkSize('size', size);
    return allocateStack(StackKind.Segmented, this.#maxSize, this.#stacks);
  }

  deallocate(stack: StackContext): void {
    deallocateStack(StackKind.Segmented, stack);
  }

  /** Gives the system back every segment that lies below the frames of one of these stacks, running or not. */
  trim(): void {
    for (const stack of this.#stacks) native.trim(stack.id, this.#segmentSize);
  }

  static {
    inspectAs(SegmentedStackAllocator.prototype, 'SegmentedStackAllocator', (allocator) => ({
      segmentSize: allocator.#segmentSize,
      maxSize: allocator.#maxSize,
      stacks: allocator.#stacks.size,
    }));
  }
}
