import { AsyncResource } from 'node:async_hooks';
import { native } from '../binding.js';
import { checkFunction } from '../check.js';
import { mainStrand, Signal, thread, transfer } from './strand.js';

/** @internal How many calls of `runOnMainStack` are under way. */
export const borrowed = { depth: 0 };

// Closing a scope may have to compile some of Node's code, which V8 does only with 40 KiB to spare.
const PADDING: unknown[] = Array((44 * 1024) / native.wordSize).fill(0);

/** Node aborts if the stack runs out between opening an async scope and closing it, so that must happen before. */
function inScope<T>(scope: AsyncResource, fn: () => T): T {
  Reflect.apply(Function.prototype, undefined, PADDING);
  return scope.runInAsyncScope(fn);
}

/** Calls `fn` on the thread's own stack, for native code that insists on it. No coroutine is current in there. */
export function runOnMainStack<T>(fn: () => T): T {
  checkFunction('fn', fn);
  if (thread.strand === mainStrand) return fn();
  const scope = new AsyncResource('stackful');
  thread.value = () => inScope(scope, fn);
  thread.callSite = thread.strand;
  borrowed.depth++;
  try {
    transfer(mainStrand, Signal.Call);
  } finally {
    borrowed.depth--;
  }
  const result = thread.value as T;
  thread.value = undefined;
  return result;
}
