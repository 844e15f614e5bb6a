import { native } from '../binding.js';
import { StackfulError } from '../errors.js';
import { ForcedUnwind } from '../forced-unwind.js';
import { type Shelf, shelfOf } from './pooled.js';
import { checkHeld, type Stack, type StackHandle, stackOf, Use } from './stack.js';
import type { StackAllocator } from './types.js';

/** More than V8 needs to compile a function. */
const ROOM_FOR_AN_ALLOCATOR = 48 * 1024;

/** What to throw for an allocator's error. If the caller had left it no room to run in, this overflows too. */
function allocatorFailed(method: string, cause: unknown): object {
  if (cause instanceof ForcedUnwind) return cause;
  if (cause instanceof StackfulError && cause.code === 'ERR_STACKFUL_STACK_ALLOCATION') return cause;
  if (cause instanceof RangeError && cause.message.includes('call stack')) {
    Reflect.apply(() => {}, undefined, Array(ROOM_FOR_AN_ALLOCATOR / native.wordSize));
  }
  return new StackfulError('ERR_STACKFUL_STACK_ALLOCATION', `The allocator's ${method} threw; see the cause`, {
    cause,
  });
}

/** Stacks whose bodies have ended, and that wait to be deallocated from another stack. They still count as in use. */
export const retired: { allocator: StackAllocator; handle: StackHandle; stack: Stack }[] = [];

/** Returns what to throw if an allocator fails. Near the running stack's limit, it leaves them for the next time. */
export function releaseRetired(): object | undefined {
  for (let next = retired.pop(); next !== undefined; next = retired.pop()) {
    const { allocator, handle, stack } = next;
    stack.use = Use.Held;
    try {
      allocator.deallocate(handle);
    } catch (cause) {
      try {
        return allocatorFailed('deallocate', cause);
      } catch {
        if (stack.use !== Use.Held) break;
        stack.use = Use.Occupied;
        retired[retired.length] = next;
        break;
      }
    }
  }
  return undefined;
}

/** Where a body's stack comes from and goes back to, if it is not a shared one: an allocator and a size. */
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

  /** Puts the stack in its pool if that is all there is to do, and else retires it. It may be called on the stack itself. */
  retire(handle: StackHandle): void {
    const shelf = this.#shelf;
    if (shelf?.accepts(handle)) shelf.put(handle);
    else retired.push({ allocator: this.allocator, handle, stack: stackOf(handle) });
  }

  /** Deallocates the stack, from another one. */
  release(handle: StackHandle): void {
    this.retire(handle);
    const failure = releaseRetired();
    if (failure) throw failure;
  }

  #allocate(): StackHandle {
    let stack: unknown;
    try {
      stack = this.allocator.allocate(this.size);
    } catch (cause) {
      throw allocatorFailed('allocate', cause);
    }
    return checkHeld('allocator.allocate()', stack);
  }
}
