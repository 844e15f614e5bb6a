import { StackfulError } from '../errors.js';
import { ProtectedStackAllocator } from './fixed.js';
import { checkAllocator, PooledStackAllocator, type Shelf, shelfOf } from './pooled.js';
import { checkHeld, type StackHandle, stackOf, Use } from './stack.js';
import { resolveSize, stackTraits } from './traits.js';
import type { StackAllocator, StackOptions } from './types.js';

function allocatorFailed(method: string, cause: unknown): Error {
  if (cause instanceof StackfulError && cause.code === 'ERR_STACKFUL_STACK_ALLOCATION') return cause;
  return new StackfulError('ERR_STACKFUL_STACK_ALLOCATION', `The allocator's ${method} threw; see the cause`, {
    cause,
  });
}

/** Where a body's stack comes from and goes back to: an allocator and a size. */
export class StackSource {
  readonly #shelf: Shelf | undefined;

  constructor(
    readonly allocator: StackAllocator,
    readonly size: number,
  ) {
    this.#shelf = shelfOf(allocator, size);
  }

  occupy(): StackHandle {
    const handle = this.#shelf?.take() ?? this.#allocate();
    stackOf(handle).use = Use.Occupied;
    return handle;
  }

  /** Puts the stack in its pool if that is all there is to do. It may be called on the stack itself. */
  recycle(handle: StackHandle): boolean {
    const shelf = this.#shelf;
    if (shelf === undefined || !shelf.accepts(handle)) return false;
    shelf.put(handle);
    return true;
  }

  /** Deallocates the stack, from another one. */
  release(handle: StackHandle): void {
    stackOf(handle).use = Use.Held;
    try {
      this.allocator.deallocate(handle);
    } catch (cause) {
      throw allocatorFailed('deallocate', cause);
    }
  }

  #allocate(): StackHandle {
    let stack: unknown;
    try {
      stack = this.allocator.allocate(this.size);
    } catch (cause) {
      // The library's own allocator throws nothing else but the caller's stack overflow.
      throw this.allocator === defaultAllocator ? cause : allocatorFailed('allocate', cause);
    }
    return checkHeld('allocator.allocate()', stack);
  }
}

const defaultAllocator = new PooledStackAllocator(new ProtectedStackAllocator());
export const defaultSource: StackSource = new StackSource(defaultAllocator, stackTraits.defaultSize);

export function stackSource({ stackSize, allocator }: StackOptions, currentSize: number): StackSource {
  if (stackSize === undefined && allocator === undefined) return defaultSource;
  const size = resolveSize(stackSize, currentSize);
  return new StackSource(allocator === undefined ? defaultAllocator : checkAllocator('allocator', allocator), size);
}
