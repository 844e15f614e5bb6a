import { StackKind } from '../binding.js';
import { allocateStack, deallocateStack } from './stack.js';
import { checkSize, stackTraits } from './traits.js';
import type { StackAllocator, StackContext } from './types.js';

/** Stacks from `malloc`, with no guard. JavaScript's overflow is still a RangeError; native code's is not caught. */
export class StandardStackAllocator implements StackAllocator {
  allocate(size: number = stackTraits.defaultSize): StackContext {
    return allocateStack(StackKind.Standard, checkSize('size', size));
  }

  deallocate(stack: StackContext): void {
    deallocateStack(StackKind.Standard, stack);
  }
}

/** Stacks with a guard region below them, so that native code that overflows dies and corrupts nothing. */
export class ProtectedStackAllocator implements StackAllocator {
  allocate(size: number = stackTraits.defaultSize): StackContext {
    return allocateStack(StackKind.Protected, checkSize('size', size));
  }

  deallocate(stack: StackContext): void {
    deallocateStack(StackKind.Protected, stack);
  }
}
