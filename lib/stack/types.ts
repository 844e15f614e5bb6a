import type { StackSize } from './traits.js';

/** A stack. Only the built-in allocators make them. */
export interface StackContext {
  /** The address where frames begin. They grow down from it. */
  readonly sp: bigint;
  /** The bytes that JavaScript can use. The headroom for native frames and the guard lie below them. */
  readonly size: number;
}

export interface StackAllocator {
  allocate(size: number): StackContext;
  deallocate(stack: StackContext): void;
}

export interface StackOptions {
  stackSize?: StackSize | undefined;
  allocator?: StackAllocator | undefined;
}
