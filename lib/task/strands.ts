// Reaching the stacks of a task that waits.
import type { Routine } from '../context/routine.js';
import { Signal, type Strand, thread, transfer } from '../context/strand.js';

/** Calls `fn` on top of the frames of a strand that waits, and leaves it waiting. */
export function callOn<T>(strand: Strand, fn: () => T): T {
  thread.value = fn;
  thread.callSite = thread.strand;
  transfer(strand, Signal.Call);
  const result = thread.value as T;
  thread.value = undefined;
  return result;
}

/** The strands of a suspended routine and of those that wait inside it, innermost first. */
export function strandsOf(routine: Routine): Strand[] {
  const strands = [routine.at];
  for (let inner = routine.at.routine; inner !== routine && inner !== undefined; inner = inner.caller.routine) {
    strands.push(inner.caller);
  }
  return strands;
}
