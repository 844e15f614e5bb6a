// A Future and its methods. Libraries inherit from it with `Future.call(this)` or with no call at all, and read
// `resolved`, `value` and `error`, so it is a plain function whose state is ordinary properties that start out absent.
import { badArgument, withCode } from './errors.js';
import { Fiber } from './fiber.js';
import { linkStack } from './future-stack.js';
import type { FutureConstructor, Future as PublicFuture } from './types.js';

type Callback = (error: unknown, value?: unknown) => void;

export interface Future extends PublicFuture {
  resolved?: true;
  value?: unknown;
  error?: unknown;
  callbacks?: Callback[];
}

export const Future = function Future() {} as unknown as FutureConstructor;

function checkPending(future: Future): void {
  if (future.resolved) throw withCode('ERR_STACKFUL_DONE', new Error('Future resolved more than once'));
}

/** A callback that throws stops neither the others nor the resolver: its error becomes an uncaught exception. */
function settle(future: Future, ...outcome: Parameters<Callback>): void {
  future.resolved = true;
  const { callbacks } = future;
  if (callbacks === undefined) return;
  delete future.callbacks;
  for (const callback of callbacks) {
    try {
      callback(...outcome);
    } catch (error) {
      process.nextTick(() => {
        throw error;
      });
    }
  }
}

function resolverOf(future: PublicFuture): Callback {
  return (error, value) => {
    if (error) future.throw(error);
    else future.return(value);
  };
}

const methods: PublicFuture & ThisType<Future> = {
  get() {
    if (!this.resolved) throw withCode('ERR_STACKFUL_RUNNING', new Error('Future must resolve before value is ready'));
    if (!this.error) return this.value;
    linkStack(this.error, methods.get);
    throw this.error;
  },

  return(value) {
    checkPending(this);
    this.value = value;
    settle(this, undefined, value);
  },

  throw(error) {
    checkPending(this);
    if (!error) throw badArgument('Must throw non-empty error', Error);
    this.error = error;
    settle(this, error);
  },

  detach() {
    this.resolve((error) => {
      if (error) throw error;
    });
  },

  isResolved() {
    return this.resolved === true;
  },

  resolver() {
    return resolverOf(this);
  },

  resolve(target: Callback | PublicFuture, onValue?: (value: unknown) => void) {
    const callback: Callback = onValue
      ? (error, value) => (error ? (target as PublicFuture).throw(error) : onValue(value))
      : (target as Callback);
    if (this.resolved) callback(this.error, this.value);
    else if (this.callbacks) this.callbacks.push(callback);
    else this.callbacks = [callback];
    return this;
  },

  resolveSuccess(callback) {
    this.resolve((error, value) => {
      if (!error) callback(value);
    });
    return this;
  },

  proxy(future) {
    this.resolve(resolverOf(future));
  },

  proxyErrors(futures) {
    this.resolve((error) => {
      if (error) for (const future of [futures].flat()) future.throw(error);
    });
    return this;
  },

  promise() {
    return new Promise((resolve, reject) => {
      this.resolve((error, value) => (error ? reject(error) : resolve(value)));
    });
  },

  wait() {
    if (!this.isResolved()) Future.wait(this);
    return this.get();
  },
};
Object.assign(Future.prototype, methods);

/** The result of a call that starts on the next tick in a new fiber, or sooner in a fiber that waits for it. */
export class CallFuture extends Future {
  #call: (() => unknown) | undefined;

  constructor(call: () => unknown) {
    super();
    this.#call = call;
    process.nextTick(() => {
      if (CallFuture.isUnstarted(this)) Fiber(() => CallFuture.start(this)).run();
    });
  }

  static isUnstarted(future: object): future is CallFuture {
    return #call in future && future.#call !== undefined;
  }

  static start(future: CallFuture): void {
    const call = future.#call as () => unknown;
    future.#call = undefined;
    try {
      future.return(call());
    } catch (error) {
      future.throw(error);
    }
  }
}
