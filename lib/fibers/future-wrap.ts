// `Future.wrap`: from Node-style callbacks to futures.
import { Future } from './future-class.js';

type Method = (this: unknown, ...args: unknown[]) => unknown;

function wrapCall(fn: Method, multi: unknown): Method {
  return function (...args) {
    const future = new Future() as Future & { _: unknown };
    const resolver = future.resolver();
    args.push(multi ? (error: unknown, ...values: unknown[]) => resolver(error, values) : resolver);
    future._ = fn.apply(this, args);
    return future;
  };
}

/** Returns an heir of `source` that also has each enumerable method, inherited ones included, wrapped. */
function wrapMethods(source: object | null, suffix: string, wrapMethod: (method: Method) => Method): object {
  const heir = Object.create(source);
  for (const key in source) {
    const member = heir[key];
    if (typeof member === 'function') heir[key + suffix] = wrapMethod(member);
  }
  return heir;
}

export function wrap(target: unknown, multi?: unknown, suffix = 'Future'): object | undefined {
  // A function may carry methods too, as a module that is one does. They are wrapped one level deep.
  const wrapFunction = (fn: Method): Method =>
    Object.setPrototypeOf(
      wrapCall(fn, multi),
      wrapMethods(fn, suffix, (method) => wrapCall(method, multi)),
    );
  if (typeof target === 'function') return wrapFunction(target as Method);
  return typeof target === 'object' ? wrapMethods(target, suffix, wrapFunction) : undefined;
}
