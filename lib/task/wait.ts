// The waits for a promise, for time, for a turn and for a `wake`.
import { checkFunction, wrongType } from '../check.js';
import { hasHooks } from '../context/async-state.js';
import type { Routine } from '../context/routine.js';
import { thread } from '../context/strand.js';
import { withWaiterFrames } from '../stack-trace.js';
import { block, throwIfInterrupted, unwind } from './block.js';
import { type Interruption, interruptedScopes } from './cancel-scope.js';
import { checkDuration, Deadline, readDeadline, toDeadline, type WaitOptions } from './deadline.js';
import { implicit, taskToPark } from './outside.js';
import { isPlainPromise, OwnWatch, sharedWatchFor, toNative } from './promise-watch.js';
import { ignore, type TaskRecord, tasks, wakeUp } from './record.js';
import { deferred, endBatch } from './scheduler.js';
import { waitsForItself } from './task.js';
import { Blocker, Outcome, type Waiter } from './wait-queue.js';

export interface PromiseWaitOptions<T> extends WaitOptions {
  /** Gets the promise's value, however late it comes, if the wait has ended without it. */
  dispose?: ((late: T) => void) | undefined;
}

const WAIT = 'wait()';

/** Lets go of the promise of a wait that throws `error`. If that is the promise's own, it gets the waiter's frames. */
function noteThrow(task: TaskRecord, watch: Blocker, promise: Promise<unknown>, error: unknown): void {
  if (watch instanceof OwnWatch) watch.abandon(promise);
  if (task.outcome === Outcome.Failed) withWaiterFrames(error, promise, WAIT);
}

function waitFor(task: TaskRecord, promise: Promise<unknown>, deadline: Deadline | undefined): unknown {
  const watch = sharedWatchFor(promise) ?? OwnWatch.watch(task, promise);
  try {
    return block(task, WAIT, watch, deadline, promise);
  } catch (error) {
    try {
      noteThrow(task, watch, promise, error);
    } catch {
      // A stack overflow must not cost the error.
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

function waitInGeneral<T>(promise: PromiseLike<T>, options: PromiseWaitOptions<T> | undefined): T {
  if (typeof promise?.then !== 'function') throw wrongType('promise', 'a promise or another thenable', promise);
  if (tasks.running === undefined && implicit.otherCopy) return implicit.otherCopy.wait(promise, options);
  const task = taskToPark(WAIT);
  if (promise === task.handle || promise === task.extras?.promise) throw waitsForItself(task);
  if (options !== undefined) return waitWithOptions(task, promise, options) as T;
  return waitFor(task, toNative(promise), undefined) as T;
}

/** Does what `block` does before its switch, if this is the plainest kind of wait. Returns the task if so. */
function beginPlainWait(promise: PromiseLike<unknown>): TaskRecord | undefined {
  const task = tasks.running;
  if (task?.routine === undefined || task.routine !== thread.strand.coroutine || !isPlainPromise(promise))
    return undefined;
  if (task.cancellation !== undefined || interruptedScopes.count > 0 || hasHooks()) return undefined;
  if (sharedWatchFor(promise) !== undefined || implicit.beforeWait !== undefined) return undefined;
  if (promise === task.extras?.promise) return undefined;
  task.blocker = OwnWatch.watch(task, promise);
  task.what = WAIT;
  task.offer = promise;
  task.isInterruptible = true;
  task.takesHandOver = false;
  return task;
}

/** Does what `block` does after its switch, for all but the plainest outcome. */
function endPlainWait(task: TaskRecord, promise: Promise<unknown>, value: unknown): unknown {
  const { outcome } = task;
  if (outcome !== Outcome.Dismissed) noteThrow(task, task.promiseWatch as Blocker, promise, value);
  implicit.afterWait?.();
  if (outcome === Outcome.Interrupted) unwind(task, value as Interruption);
  if (outcome === Outcome.Failed) throw value;
  return value;
}

/** Parks the running task until `promise` settles. Returns its value, or throws its reason. */
export function wait<T>(promise: PromiseLike<T>, options?: PromiseWaitOptions<T>): T {
  // The plainest wait switches from this very frame: the processor mispredicts the return from each one that is open
  // across a switch, and `block` would leave several open.
  const task = options === undefined ? beginPlainWait(promise) : undefined;
  if (task === undefined) return waitInGeneral(promise, options);
  try {
    (task.routine as Routine).suspend(undefined);
  } finally {
    task.blocker = task.offer = undefined;
  }
  const { value } = task;
  task.value = undefined;
  if (task.outcome === Outcome.Dismissed && implicit.afterWait === undefined) return value as T;
  return endPlainWait(task, promise as Promise<T>, value) as T;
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
