// The stacks of fibers, in a pool of their own that `Fiber.poolSize` and `Fiber.fibersCreated` describe.
import type { Spec } from '../context/spec.js';
import { ProtectedStackAllocator } from '../stack/fixed.js';
import { PooledStackAllocator, type Shelf, shelfOf } from '../stack/pooled.js';
import { StackSource } from '../stack/source.js';
import { stackTraits } from '../stack/traits.js';

const UNLIMITED = 2 ** 30 - 1;

export const pool = { size: 120, stacksCreated: 0 };

const system = new ProtectedStackAllocator();
const allocator = new PooledStackAllocator(
  {
    allocate(size) {
      const stack = system.allocate(size);
      pool.stacksCreated++;
      return stack;
    },
    deallocate: (stack) => system.deallocate(stack),
  },
  { capacity: pool.size },
);

export const fiberSpec: Spec = {
  source: new StackSource(allocator, stackTraits.defaultSize),
  name: undefined,
  preserveFpu: false,
  unwindOnCollect: true,
};

/** As in `fibers`, a negative size or NaN lifts the limit, and a pool that is too full shrinks as it is used. */
export function resizePool(size: number): void {
  pool.size = size >= 0 ? Math.trunc(size) : Number.POSITIVE_INFINITY;
  const { room, handles } = shelfOf(allocator, stackTraits.defaultSize) as Shelf;
  room.free = Math.min(pool.size, UNLIMITED) - handles.length;
}
