/** A function that runs on its own stack. Programs may keep their own properties on it. */
export interface Fiber {
  /** Whether it is running or yielding. */
  readonly started: boolean;
  /** Starts or resumes it. Returns what it next yields or returns. Once it has finished, starts it again. */
  run<T = unknown>(value?: unknown): T;
  /** Resumes it by making its `yield` throw. */
  throwInto<T = unknown>(error?: unknown): T;
  /** Makes every `yield` throw until its function has ended, and returns what that returned. */
  reset<T = unknown>(): T;
}

export interface FiberConstructor {
  new (fn: (first: never) => unknown): Fiber;
  (fn: (first: never) => unknown): Fiber;
  readonly prototype: Fiber;
  /** The innermost running fiber. */
  readonly current: Fiber | undefined;
  /** Suspends the running fiber. Returns the value of the next `run`. */
  yield<T = unknown>(value?: unknown): T;
  /** How many idle stacks are kept for reuse. */
  poolSize: number;
  /** How many stacks have been made. A fiber that reuses one does not count. */
  readonly fibersCreated: number;
}

/** A result that a fiber can wait for. */
export interface Future<T = unknown> {
  /** Returns its value or throws its error. It must have resolved. */
  get(): T;
  /** Suspends the running fiber until it has resolved, and then does as `get`. */
  wait(): T;
  /** Resolves it, and calls its callbacks at once. */
  return(value: T): void;
  /** Fails it, and calls its callbacks at once. The error must be truthy. */
  throw(error: unknown): void;
  isResolved(): boolean;
  /** A Node-style callback that resolves it. */
  resolver(): (error?: unknown, value?: T) => void;
  /** Calls `callback` once it has resolved. */
  resolve(callback: (error: unknown, value: T) => void): this;
  /** Passes its error to `future`, or its value to `callback`. */
  resolve(future: Future, callback: (value: T) => void): this;
  resolveSuccess(callback: (value: T) => void): this;
  /** Passes its outcome to `future`. */
  proxy(future: Future<T>): void;
  proxyErrors(futures: Future | readonly Future[]): this;
  /** Makes its error an uncaught exception. */
  detach(): void;
  promise(): Promise<T>;
}

/** `Future.wrap` of a function: the future's `_` is what the function itself returned. */
type Wrapped<Fn, Multi> = Fn extends (...args: [...infer Args, infer Last]) => infer Result
  ? Last extends (error: never, ...values: infer Values) => unknown
    ? (...args: Args) => Future<Multi extends true ? Values : Values[0]> & { _: Result }
    : (...args: unknown[]) => Future & { _: Result }
  : never;

type AnyFunction = (...args: never) => unknown;

type WrappedMethods<T, Multi, Suffix extends string> = {
  [Key in keyof T & string as T[Key] extends AnyFunction ? `${Key}${Suffix}` : never]: Wrapped<T[Key], Multi>;
};

export interface FutureConstructor {
  new <T = unknown>(): Future<T>;
  readonly prototype: Future;
  /** Runs `fn` in a fiber, from the next tick. */
  task<T>(fn: () => T): Future<T>;
  /** Runs each function in a fiber. The future resolves when all have ended. */
  task<T extends unknown[]>(...fns: { [Index in keyof T]: () => T[Index] }): Future<T>;
  /** Makes a function that takes a Node-style callback last return a future. With `multi`, its value is an array. */
  wrap<Fn extends AnyFunction, Multi extends boolean = false>(
    fn: Fn,
    multi?: Multi,
    suffix?: string,
  ): Wrapped<Fn, Multi>;
  /** Returns an object that inherits from `object`, and has each method wrapped under its name and `suffix`. */
  wrap<T extends object, Multi extends boolean = false, Suffix extends string = 'Future'>(
    object: T,
    multi?: Multi,
    suffix?: Suffix,
  ): Omit<T, keyof WrappedMethods<T, Multi, Suffix>> & WrappedMethods<T, Multi, Suffix>;
  /** Suspends the running fiber until all have resolved. It throws none of their errors. */
  wait(...futures: (Future | readonly Future[])[]): void;
  fromPromise<T>(promise: PromiseLike<T>): Future<T>;
}
