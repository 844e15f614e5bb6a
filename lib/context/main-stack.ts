import { native } from '../binding.js';
import { checkFunction } from '../check.js';
import { captureAsyncContext, inAsyncContext } from './async-state.js';
import { mainStrand, Signal, thread, transfer } from './strand.js';

/** @internal How many calls of `runOnMainStack` are under way. */
export const borrowed = { depth: 0 };

// Leaving a context may have to compile some code, which V8 does only with 40 KiB to spare.
const PADDING: unknown[] = Array((44 * 1024) / native.wordSize).fill(0);

/** The stack must not run out between entering a context and leaving it, so that must happen before. */
function inContext<T>(context: unknown, fn: () => T): T {
  Reflect.apply(Function.prototype, undefined, PADDING);
  return inAsyncContext(context, fn);
}

/** Calls `fn` on the thread's own stack, for native code that insists on it. No coroutine is current in there. */
export function runOnMainStack<T>(fn: () => T): T {
  checkFunction('fn', fn);
  if (thread.strand === mainStrand) return fn();
  const context = captureAsyncContext();
  thread.value = () => inContext(context, fn);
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
