// The task's side of a wait. The scheduler's side is in record.ts.
import { type Routine, SWALLOW_LIMIT } from '../context/routine.js';
import { thread } from '../context/strand.js';
import { StackfulError } from '../errors.js';
import { leaveTask } from './hand-over.js';
import type { Limits } from './limits.js';
import { type TaskRecord, tasks } from './record.js';
import type { Interruption } from './region.js';
import { type Blocker, Outcome } from './waiter.js';

/** The running task, if it can be parked from here. */
export function parkableTask(): TaskRecord | undefined {
  const task = tasks.running;
  if (task === undefined) return undefined;
  for (let routine = thread.strand.coroutine; routine !== undefined; routine = routine.parent) {
    if (routine === task.routine) return task;
  }
  return undefined;
}

function outsideTask(what: string): StackfulError {
  const task = tasks.running;
  let advice =
    'no task is running. Wrap the code in spawn(() => ...). A task does not reach past an await or into a later ' +
    'callback: make the body a plain function, and write wait(promise) for await promise';
  if (task?.routine !== undefined) {
    advice = `the ${task.label} cannot park inside a Context or runOnMainStack. Wait before or after that call`;
  } else if (task !== undefined) {
    advice = `the ${task.label} is stackless and cannot park. Spawn it without "stackless"`;
  }
  return new StackfulError('ERR_STACKFUL_OUTSIDE_TASK', `${what} has to park a task, but ${advice}`);
}

/** The task that the call `what` is to park. */
export function taskToPark(what: string): TaskRecord {
  const task = parkableTask();
  if (task === undefined) throw outsideTask(what);
  return task;
}

function unwind(task: TaskRecord, interruption: Interruption): never {
  if (++interruption.count > SWALLOW_LIMIT) (task.routine as Routine).takeStackAway();
  throw interruption.error;
}

export function throwIfInterrupted(task: TaskRecord): void {
  const interruption = task.interruptionAt(thread.strand.coroutine);
  if (interruption !== undefined) unwind(task, interruption);
}

/**
 * Parks the running task until `blocker` or `limits` settle it. If it cannot switch, it throws with nothing
 * registered; after a grant it makes no call, so that an overflow cannot lose what was granted.
 */
export function block(
  task: TaskRecord,
  what: string,
  blocker: Blocker,
  limits: Limits | undefined,
  offer?: unknown,
  isInterruptible = true,
): unknown {
  if (isInterruptible) throwIfInterrupted(task);
  task.what = what;
  task.blocker = blocker;
  task.limits = limits;
  task.offer = offer;
  task.waitsIn = isInterruptible ? thread.strand.coroutine : undefined;
  try {
    // Only `traceOf` in stuck.ts resumes a task with a value: an object that is to get its stack trace.
    for (let trace = leaveTask(task); trace !== undefined; trace = leaveTask(task)) {
      try {
        Error.captureStackTrace(trace as object);
      } catch {
        // No room: the report does without.
      }
    }
  } finally {
    task.blocker = task.limits = task.offer = task.waitsIn = undefined;
  }
  const { outcome, value } = task;
  task.value = undefined;
  if (outcome <= Outcome.Dismissed) return value;
  if (outcome === Outcome.Failed) throw value;
  if (outcome === Outcome.Interrupted) unwind(task, value as Interruption);
  return cutShort(what, outcome, limits as Limits);
}

function cutShort(what: string, outcome: Outcome, limits: Limits): unknown {
  if (outcome === Outcome.Aborted) throw limits.aborted(what);
  if (limits.whenLate !== undefined) return limits.whenLate;
  throw new StackfulError('ERR_STACKFUL_TIMEOUT', `${what} timed out after ${limits.timeout} ms`);
}
