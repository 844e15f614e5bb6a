import { setTimeout } from 'node:timers';
import type { StackAllocator, StackContext } from './types.js';

const MOST_KEPT = 16 * 1024;
const PERIOD_MS = 1000;
/** Freeing a stack is a system call, so the event loop gets a turn after this many. */
const FREED_AT_ONCE = 64;

/**
 * Keeps stacks of one size until they have gone unused for a second or two. A service's tasks come in waves that a
 * pool of fixed capacity cannot hold, and a fresh stack costs a hundred times as much as the rest of a task.
 */
export class LingeringAllocator implements StackAllocator {
  /** Whether a stack that is deallocated now should be kept. Only an event loop that runs can free it later. */
  isWanted: () => boolean = () => false;
  /** Oldest first. */
  readonly #kept: StackContext[] = [];
  /** How many of them have not been used in this period. */
  #unused = 0;
  #isTicking = false;

  constructor(
    readonly inner: StackAllocator,
    readonly size: number,
  ) {}

  allocate(size: number): StackContext {
    const stack = size === this.size ? this.#kept.pop() : undefined;
    if (this.#unused > this.#kept.length) this.#unused--;
    if (stack !== undefined) return stack;
    try {
      return this.inner.allocate(size);
    } catch (error) {
      if (this.#kept.length === 0) throw error;
      this.#unused = this.#kept.length;
      this.#freeUnused(MOST_KEPT);
      return this.inner.allocate(size);
    }
  }

  deallocate(stack: StackContext): void {
    if (stack.size !== this.size || this.#kept.length >= MOST_KEPT || !this.isWanted()) {
      this.inner.deallocate(stack);
      return;
    }
    if (!this.#isTicking) this.#tickAfter(PERIOD_MS);
    this.#kept.push(stack);
  }

  #freeUnused(most: number): void {
    const stacks = this.#kept.splice(0, Math.min(this.#unused, most));
    this.#unused -= stacks.length;
    for (const stack of stacks) this.inner.deallocate(stack);
  }

  #tickAfter(ms: number): void {
    setTimeout(this.#tick, ms).unref();
    this.#isTicking = true;
  }

  readonly #tick = (): void => {
    this.#isTicking = false;
    this.#freeUnused(FREED_AT_ONCE);
    if (this.#unused > 0) {
      this.#tickAfter(1);
    } else if (this.#kept.length > 0) {
      this.#unused = this.#kept.length;
      this.#tickAfter(PERIOD_MS);
    }
  };
}
