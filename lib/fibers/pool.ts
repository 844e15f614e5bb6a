// Fibers run on the thread's shared stacks. This keeps the counts that a pool of their own would have, as in `fibers`,
// for the programs that watch `Fiber.fibersCreated` and set `Fiber.poolSize`.
export const pool = {
  size: 120,
  idle: 0,
  created: 0,

  take(): void {
    if (pool.idle > 0) pool.idle--;
    else pool.created++;
  },

  give(): void {
    if (pool.idle < pool.size) pool.idle++;
  },

  /** A negative size or NaN lifts the limit, and a pool that is too full shrinks as it is used. */
  resize(size: number): void {
    pool.size = size >= 0 ? Math.trunc(size) : Number.POSITIVE_INFINITY;
  },
};
