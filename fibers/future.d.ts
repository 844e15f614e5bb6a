import type { FutureConstructor, Future as Instance } from '../dist/types/fibers/types.js';

declare global {
  interface Function {
    /** Returns a function that runs this one in a fiber, and returns a future. `detach` detaches each. */
    future<This, Args extends unknown[], T>(
      this: (this: This, ...args: Args) => T,
      detach?: boolean,
    ): (this: This, ...args: Args) => Instance<T>;
  }
}

declare const Future: FutureConstructor;
type Future<T = unknown> = Instance<T>;
export = Future;
