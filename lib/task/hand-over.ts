// A task that parks in a queue goes straight to the next ready one, which takes one switch where going through the
// scheduler takes two. Only the plainest case is served here; the scheduler sees to all the others.
import type { Routine } from '../context/routine.js';
import { loop, overdue } from './loop.js';
import { Phase, type TaskRecord, tasks } from './record.js';
import { interruptedScopes } from './region.js';
import { Level } from './run-queue.js';
import { type Blocker, Outcome, type WaitQueue } from './waiter.js';

/** The task that the scheduler would run next, if neither it nor `task` needs more than relinking. */
function successorOf(task: TaskRecord): TaskRecord | undefined {
  const queue = loop.first;
  if (queue === undefined || queue.nextBusy !== undefined || loop.turnsLeft <= 0) return undefined;
  if (!(task.blocker as Blocker).isPlainQueue || task.limits !== undefined || task.isBoosted) return undefined;
  const lane = queue.lanes[Level.Normal];
  if (lane.size !== queue.size || overdue.length > 0 || interruptedScopes.count > 0) return undefined;
  const next = lane.head as TaskRecord;
  if (next.phase !== Phase.Parked || next.outcome > Outcome.Dismissed) return undefined;
  return next.limits === undefined && next.cancellation === undefined ? next : undefined;
}

/**
 * Suspends the running task, whose wait is described but not registered. Returns what it is resumed with.
 *
 * Either stack may be near its limit. So the task that leaves changes nothing that matters if it then cannot switch,
 * and the one that arrives does the scheduler's work without a call: `WaitQueue.enter` and `RunQueue.take`, written out.
 */
export function leaveTask(task: TaskRecord): unknown {
  const routine = task.routine as Routine;
  const scheduler = routine.caller;
  const next = successorOf(task);
  if (next !== undefined) {
    next.blocker?.leave(next, false);
    next.blocker = undefined;
    (next.routine as Routine).caller = scheduler;
    routine.caller = (next.routine as Routine).at;
  }
  let value: unknown;
  try {
    value = routine.suspend(undefined);
  } catch (error) {
    routine.caller = scheduler;
    throw error;
  }
  const previous = tasks.running;
  if (previous === task || previous === undefined) return value;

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
  return value;
}
