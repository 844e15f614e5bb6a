// The task's side of a wait. The scheduler's side is in record.ts.

import { hasHooks } from '../context/async-state.js';
import { type Routine, SWALLOW_LIMIT } from '../context/routine.js';
import { thread } from '../context/strand.js';
import { isAllocationFailure } from '../errors.js';
import { withUserFrames } from '../stack-trace.js';
import type { Interruption } from './cancel-scope.js';
import { interruptedScopes } from './cancel-scope.js';
import type { Deadline } from './deadline.js';
import { implicit } from './outside.js';
import { Phase, type TaskRecord, tasks } from './record.js';
import { Level } from './run-queue.js';
import { deferred, endBatch, loop } from './scheduler.js';
import { type Blocker, Outcome, type WaitQueue } from './wait-queue.js';

export function unwind(task: TaskRecord, interruption: Interruption): never {
  if (++interruption.count > SWALLOW_LIMIT) (task.routine as Routine).takeStackAway();
  throw interruption.error;
}

export function throwIfInterrupted(task: TaskRecord): void {
  const interruption = task.interruptionAt(thread.strand.coroutine);
  if (interruption !== undefined) unwind(task, interruption);
}

/**
 * Parks the running task until `blocker` or `deadline` settle it. If it cannot switch, it throws with nothing
 * registered; after a grant it makes no call, so that an overflow cannot lose what was granted.
 */
export function block(
  task: TaskRecord,
  what: string,
  blocker: Blocker,
  deadline: Deadline | undefined,
  offer?: unknown,
  isInterruptible = true,
): unknown {
  if (isInterruptible) throwIfInterrupted(task);
  if (implicit.beforeWait !== undefined) implicit.beforeWait();
  if (hasHooks()) task.traceWait();
  task.what = what;
  task.blocker = blocker;
  task.deadline = deadline;
  task.offer = offer;
  task.isInterruptible = isInterruptible;
  task.takesHandOver = true;
  try {
    leaveTask(task);
  } finally {
    task.blocker = task.deadline = task.offer = undefined;
  }
  const { outcome, value } = task;
  task.value = undefined;
  if (implicit.afterWait !== undefined) implicit.afterWait();
  if (outcome <= Outcome.Dismissed) return value;
  if (outcome === Outcome.Failed) throw value;
  if (outcome === Outcome.Interrupted) unwind(task, value as Interruption);
  return cutShort(what, outcome, deadline as Deadline);
}

function cutShort(what: string, outcome: Outcome, deadline: Deadline): unknown {
  if (outcome === Outcome.TimedOut && deadline.whenLate !== undefined) return deadline.whenLate;
  throw withUserFrames(outcome === Outcome.Aborted ? deadline.aborted(what) : deadline.timedOut(what));
}

/**
 * The task that the scheduler would run next, if neither it nor `task` needs more than relinking. Handing over to it
 * takes one switch, where going through the scheduler takes two.
 */
function successorOf(task: TaskRecord): TaskRecord | undefined {
  const queue = loop.first;
  if (queue === undefined || queue.nextBusy !== undefined || loop.turnsLeft <= 0) return undefined;
  if (!(task.blocker as Blocker).isPlainQueue || task.deadline !== undefined || task.level === Level.High)
    return undefined;
  const lane = queue.lanes[Level.Normal];
  if (lane.size !== queue.size || deferred.length > 0 || interruptedScopes.count > 0 || hasHooks()) return undefined;
  const next = lane.head as TaskRecord;
  if (!next.takesHandOver || next.outcome > Outcome.Dismissed) return undefined;
  return next.deadline === undefined && next.cancellation === undefined ? next : undefined;
}

/**
 * Suspends the running task, whose wait is described but not registered.
 *
 * Either stack may be near its limit. So the task that leaves changes nothing that matters if it then cannot switch,
 * and the one that arrives does the scheduler's work without a call: `WaitQueue.enter` and `RunQueue.take`, written out.
 */
function leaveTask(task: TaskRecord): void {
  const routine = task.routine as Routine;
  const scheduler = routine.caller;
  const next = successorOf(task);
  if (next !== undefined) {
    next.blocker?.leave(next, false);
    next.blocker = undefined;
    (next.routine as Routine).caller = scheduler;
    routine.caller = (next.routine as Routine).at;
  }
  try {
    routine.suspend(undefined);
  } catch (error) {
    routine.caller = scheduler;
    if (next === undefined || !isAllocationFailure(error)) throw error;
    // The successor is packed, and got no stack. That is for the scheduler to deal with, and no fault of this task's.
    endBatch();
    leaveTask(task);
    return;
  }
  const previous = tasks.running;
  if (previous === task || previous === undefined) return;

  const waiters = previous.blocker as WaitQueue;
  previous.phase = Phase.Parked;
  previous.outcome = Outcome.Waiting;
  previous.previous = waiters.tail;
  if (waiters.tail === undefined) waiters.head = previous;
  else waiters.tail.next = previous;
  waiters.tail = previous;
  waiters.cursor ??= previous;

  const { group } = task;
  const lane = group.lanes[Level.Normal];
  lane.head = task.nextReady;
  task.nextReady = undefined;
  lane.size--;
  if (--group.size === 0) lane.tail = loop.first = loop.last = undefined;
  loop.turnsLeft--;
  task.phase = Phase.Active;
  tasks.running = task;
}
