import { checkInteger, checkOptions, wrongType } from '../check.js';
import { StackfulError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { checkHeld, foreignStack, LARGEST_UNTRIMMED, type StackHandle, stackOf, trimIfLarge, Use } from './stack.js';
import { checkSize, stackTraits } from './traits.js';
import type { StackAllocator, StackContext } from './types.js';

export interface PooledStackOptions {
  /** How many idle stacks are kept. The default is 128. */
  capacity?: number | undefined;
}

const UNLIMITED = 2 ** 30 - 1;

/** A pool's idle stacks of one size. Neither method makes a system call or runs a user's code. */
export class Shelf {
  readonly handles: StackHandle[] = [];

  constructor(readonly room: { free: number }) {}

  take(): StackHandle | undefined {
    const handle = this.handles.pop();
    if (handle !== undefined) this.room.free++;
    return handle;
  }

  put(handle: StackHandle): void {
    const stack = stackOf(handle);
    this.handles.push(handle);
    stack.use = Use.Shelved;
    this.room.free--;
  }

  /** Whether `put` is all that deallocating would do. */
  accepts(handle: StackHandle): boolean {
    return this.room.free > 0 && stackOf(handle).size <= LARGEST_UNTRIMMED;
  }
}

export function checkAllocator(name: string, value: unknown): StackAllocator {
  const allocator = value as Partial<StackAllocator> | null | undefined;
  if (typeof allocator?.allocate === 'function' && typeof allocator.deallocate === 'function') {
    return value as StackAllocator;
  }
  throw wrongType(name, 'an object with allocate and deallocate methods', value);
}

/** The shelf behind `allocator`, if it is a pool whose methods nobody has replaced. */
export let shelfOf: (allocator: StackAllocator, size: number) => Shelf | undefined;

/** Keeps the stacks of another allocator for reuse. */
export class PooledStackAllocator implements StackAllocator {
  readonly #inner: StackAllocator;
  readonly #room: { free: number };
  readonly #shelves = new Map<number, Shelf>();
  readonly #homes = new WeakMap<StackHandle, Shelf>();

  constructor(inner: StackAllocator, options?: PooledStackOptions) {
    this.#inner = checkAllocator('inner', inner);
    checkOptions(options);
    const { capacity = 128 } = options ?? {};
    this.#room = { free: capacity === Number.POSITIVE_INFINITY ? UNLIMITED : checkInteger('capacity', capacity, 0) };
  }

  allocate(size: number = stackTraits.defaultSize): StackContext {
    const shelf = this.#shelf(checkSize('size', size));
    const idle = shelf.take();
    if (idle !== undefined) {
      stackOf(idle).use = Use.Held;
      return idle;
    }
    const handle = checkHeld('inner.allocate()', this.#allocateAnew(size));
    this.#homes.set(handle, shelf);
    return handle;
  }

  deallocate(stack: StackContext): void {
    const handle = checkHeld('stack', stack);
    const shelf = this.#homes.get(handle);
    if (shelf === undefined) throw foreignStack();
    if (this.#room.free <= 0) {
      // Sizes that are no longer asked for must not hold the pool for ever.
      const fuller = shelf.handles.length === 0 && [...this.#shelves.values()].find((other) => other.handles.length);
      this.#giveBack(fuller ? (fuller.take() as StackHandle) : handle);
      if (!fuller) return;
    }
    const { id, size } = stackOf(checkHeld('stack', handle));
    trimIfLarge(id, size);
    shelf.put(handle);
  }

  /** Returns every idle stack to the inner allocator. */
  trim(): void {
    for (const shelf of this.#shelves.values()) {
      for (let handle = shelf.take(); handle !== undefined; handle = shelf.take()) this.#giveBack(handle);
    }
  }

  #allocateAnew(size: number): StackContext {
    try {
      return this.#inner.allocate(size);
    } catch (error) {
      const refused = error instanceof StackfulError && error.code === 'ERR_STACKFUL_STACK_ALLOCATION';
      if (!refused || ![...this.#shelves.values()].some((shelf) => shelf.handles.length)) throw error;
      this.trim();
      return this.#inner.allocate(size);
    }
  }

  #giveBack(handle: StackHandle): void {
    stackOf(handle).use = Use.Held;
    const home = this.#homes.get(handle) as Shelf;
    this.#homes.delete(handle);
    try {
      this.#inner.deallocate(handle);
    } catch (error) {
      // It is still this pool's, for a second try.
      this.#homes.set(handle, home);
      throw error;
    }
  }

  #shelf(size: number): Shelf {
    let shelf = this.#shelves.get(size);
    if (shelf === undefined) {
      shelf = new Shelf(this.#room);
      this.#shelves.set(size, shelf);
    }
    return shelf;
  }

  static {
    inspectAs(PooledStackAllocator.prototype, 'PooledStackAllocator', (pool) => {
      const idle = [...pool.#shelves.values()].reduce((sum, { handles }) => sum + handles.length, 0);
      const capacity = idle + pool.#room.free;
      return { idle, capacity: capacity === UNLIMITED ? Number.POSITIVE_INFINITY : capacity, inner: pool.#inner };
    });
    const { allocate, deallocate } = PooledStackAllocator.prototype;
    shelfOf = (allocator, size) =>
      #shelves in allocator && allocator.allocate === allocate && allocator.deallocate === deallocate
        ? allocator.#shelf(size)
        : undefined;
  }
}
