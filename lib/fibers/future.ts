// The `fibers/future` module: the functions of Future, and `Function.prototype.future`.
import { checkFunction } from '../check.js';
import { badArgument, withCode } from './errors.js';
import { Fiber } from './fiber.js';
import { CallFuture, Future } from './future-class.js';
import { wrap } from './future-wrap.js';

function task(...fns: (() => unknown)[]): Future {
  for (const fn of fns) checkFunction('fn', fn);
  const calls = fns.map((fn) => new CallFuture(() => fn()));
  if (calls.length === 1) return calls[0] as Future;

  const all = new Future();
  const values = new Array(calls.length);
  let left = calls.length;
  let lastError: unknown;
  calls.forEach((call, index) => {
    call.resolve((error, value) => {
      values[index] = value;
      lastError = error || lastError;
      if (--left === 0) all.resolver()(lastError, values);
    });
  });
  return all;
}

function collectPending(candidate: unknown, pending: Future[]): void {
  if (!(candidate instanceof Future)) throw badArgument(`${String(candidate)} is not a future`, Error);
  if (!candidate.isResolved()) pending.push(candidate);
}

// Libraries replace `Fiber.yield` and `Fiber#run` to follow every switch, so this goes through both.
function wait(...args: unknown[]): void {
  const pending: Future[] = [];
  for (const arg of args) {
    if (Array.isArray(arg)) for (const item of arg) collectPending(item, pending);
    else collectPending(arg, pending);
  }
  const fiber = Fiber.current;
  if (!fiber) throw withCode('ERR_STACKFUL_OUTSIDE_COROUTINE', new Error("Can't wait without a fiber"));

  // This fiber would only idle, so it makes one of the calls itself. That one counts until it has returned, and so
  // the others cannot resume the fiber inside it.
  const own = pending.findIndex(CallFuture.isUnstarted);
  let left = pending.length;
  const countDown = (): void => {
    if (--left === 0) fiber.run();
  };
  for (let index = 0; index < pending.length; index++) {
    if (index !== own) pending[index]?.resolve(countDown);
  }
  if (own >= 0) {
    CallFuture.start(pending[own] as CallFuture);
    left--;
  }
  if (left > 0) Fiber.yield();
}

function fromPromise(promise: PromiseLike<unknown>): Future {
  const future = new Future();
  promise.then(
    (value) => future.return(value),
    (error) => future.throw(error),
  );
  return future;
}

function future(this: (...args: unknown[]) => unknown, detach?: unknown): (...args: unknown[]) => Future {
  const fn = this;
  function start(this: unknown, ...args: unknown[]): Future {
    const call = new CallFuture(() => fn.apply(this, args));
    if (detach) call.detach();
    return call;
  }
  start.toString = () => `<<Future ${fn}.future()>>`;
  return start;
}

Object.assign(Future, { task, wrap, wait, fromPromise });
Object.assign(Function.prototype, { future });

export { Future };
