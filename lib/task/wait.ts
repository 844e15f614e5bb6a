// The waits for a promise, for time, for a turn and for a `wake`.
import { checkFunction, wrongType } from '../check.js';
import { withWaiterFrames } from '../stack-trace.js';
import { block, throwIfInterrupted } from './block.js';
import { checkDuration, Deadline, readDeadline, toDeadline, type WaitOptions } from './deadline.js';
import { implicit, taskToPark } from './outside.js';
import { OwnWatch, sharedWatchFor, toNative } from './promise-watch.js';
import { ignore, type TaskRecord, tasks, wakeUp } from './record.js';
import { deferred, endBatch } from './scheduler.js';
import { waitsForItself } from './task.js';
import { Blocker, Outcome, type Waiter } from './wait-queue.js';

export interface PromiseWaitOptions<T> extends WaitOptions {
  /** Gets the promise's value, however late it comes, if the wait has ended without it. */
  dispose?: ((late: T) => void) | undefined;
}

const WAIT = 'wait()';

function waitFor(task: TaskRecord, promise: Promise<unknown>, deadline: Deadline | undefined): unknown {
  const shared = sharedWatchFor(promise);
  const own = shared === undefined ? OwnWatch.watch(task, promise) : undefined;
  try {
    return block(task, WAIT, own ?? (shared as Blocker), deadline, promise);
  } catch (error) {
    const isAbandoned = own !== undefined && task.promiseWatch !== own;
    if (isAbandoned) own.task = undefined;
    try {
      if (isAbandoned) OwnWatch.abandon(promise);
      if (task.outcome === Outcome.Failed) withWaiterFrames(error, promise, WAIT);
    } catch {
      // Neither is worth losing the error to a stack overflow.
    }
    throw error;
  }
}

function waitWithOptions<T>(task: TaskRecord, thenable: PromiseLike<T>, options: PromiseWaitOptions<T>): unknown {
  let deadline: Deadline;
  let dispose: PromiseWaitOptions<T>['dispose'];
  try {
    deadline = readDeadline(options);
    ({ dispose } = options);
    if (dispose !== undefined) checkFunction('dispose', dispose);
  } catch (error) {
    // The caller has its error, and need not hear of the promise's too.
    if (thenable instanceof Promise) thenable.catch(ignore);
    throw error;
  }
  const promise = toNative(thenable) as Promise<T>;
  // A signal that has fired has often rejected the promise too, and that is no unhandled rejection.
  const giveUp = (): void => void promise.then(dispose, ignore);
  let isWatched = false;
  try {
    deadline.throwIfAborted(WAIT);
    isWatched = true;
    return waitFor(task, promise, deadline);
  } catch (error) {
    try {
      if (dispose !== undefined || !isWatched) giveUp();
    } catch {
      deferred[deferred.length] = giveUp;
    }
    throw error;
  }
}

/** Parks the running task until `promise` settles. Returns its value, or throws its reason. */
export function wait<T>(promise: PromiseLike<T>, options?: PromiseWaitOptions<T>): T {
  if (typeof promise?.then !== 'function') throw wrongType('promise', 'a promise or another thenable', promise);
  if (tasks.running === undefined && implicit.otherCopy) return implicit.otherCopy.wait(promise, options);
  const task = taskToPark(WAIT);
  if (promise === task.handle) throw waitsForItself(task);
  if (options !== undefined) return waitWithOptions(task, promise, options) as T;
  return waitFor(task, toNative(promise), undefined) as T;
}

class Turn extends Blocker {
  override enter(waiter: Waiter): void {
    waiter.settle(Outcome.Dismissed, undefined);
    endBatch();
  }
}

/** @internal Ends a wait at once, but only after the promise jobs that are queued. */
export const nextTurn: Blocker = new Turn();
const nothing = new Blocker();

/** Parks the running task for `ms` milliseconds. */
export function sleep(ms: number): void {
  const deadline = new Deadline(checkDuration('ms', ms), undefined, 'slept');
  if (tasks.running === undefined && implicit.otherCopy) implicit.otherCopy.sleep(ms);
  else block(taskToPark('sleep()'), 'sleep()', nothing, deadline);
}

/** Lets other tasks, promise jobs and, every few milliseconds, timers and I/O run. */
export function yieldNow(): void {
  block(taskToPark('yieldNow()'), 'yieldNow()', nextTurn, undefined);
}

/** Parks the running task until its `wake` is called. A `wake` that came earlier counts, once. */
export function park(options?: WaitOptions): 'signaled' | 'timeout' {
  const deadline = toDeadline('park()', options, 'timeout');
  const task = taskToPark('park()');
  if (task.extras?.isWoken) throwIfInterrupted(task);
  else if (block(task, 'park()', wakeUp, deadline) === 'timeout') return 'timeout';
  if (task.extras !== undefined) task.extras.isWoken = false;
  return 'signaled';
}
