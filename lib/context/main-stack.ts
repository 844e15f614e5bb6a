import { AsyncResource } from 'node:async_hooks';
import { checkFunction } from '../check.js';
import { mainStrand, Signal, thread, transfer } from './strand.js';

/** @internal How many calls of `runOnMainStack` are under way. */
export const borrowed = { depth: 0 };

/** Calls `fn` on the thread's own stack, for native code that insists on it. No coroutine is current in there. */
export function runOnMainStack<T>(fn: () => T): T {
  checkFunction('fn', fn);
  if (thread.strand.isMain) return fn();
  const scope = new AsyncResource('stackful');
  thread.value = () => scope.runInAsyncScope(fn);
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
