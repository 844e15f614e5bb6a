// The waits for a promise, for time, for a turn and for a `wake`.
import { wrongType } from '../check.js';
import { StackfulError } from '../errors.js';
import { block, throwIfInterrupted } from './block.js';
import { checkDuration, Deadline, toDeadline, type WaitOptions } from './deadline.js';
import { implicit, taskToPark } from './outside.js';
import { ignore, type TaskRecord, tasks } from './record.js';
import { endBatch, loop, runBatch } from './scheduler.js';
import { Blocker, Outcome, type Waiter } from './wait-queue.js';

const NativePromise = Promise;
const { then } = NativePromise.prototype;

/** A task's pair of reactions. It serves one wait after another, until one ends before its promise has settled. */
class PromiseWatch extends Blocker {
  readonly onValue = (value: unknown): void => this.#react(Outcome.Dismissed, value);
  readonly onError = (error: unknown): void => this.#react(Outcome.Failed, error);
  hasReacted = false;

  constructor(public task: TaskRecord | undefined) {
    super();
  }

  #react(outcome: Outcome, value: unknown): void {
    const { task } = this;
    if (task === undefined) return;
    this.hasReacted = true;
    // Where priorities differ, the other reactions to this promise must be heard before any task runs.
    if (tasks.ranked > 0 || loop.isAwake || task.outcome !== Outcome.Waiting) {
      task.settle(outcome, value);
    } else {
      task.outcome = outcome;
      task.value = value;
      runBatch(task);
    }
  }
}

/** @internal */
export function waitsForItself(task: TaskRecord): StackfulError {
  return new StackfulError('ERR_STACKFUL_DEADLOCK', `The ${task.label} cannot wait for itself. Return from its body`);
}

function deadlineFor(promise: PromiseLike<unknown>, options: WaitOptions): Deadline | undefined {
  try {
    return toDeadline('wait()', options);
  } catch (error) {
    // A signal that has fired has often rejected the promise too, and that is no unhandled rejection.
    if (promise instanceof NativePromise) then.call(promise, undefined, ignore);
    throw error;
  }
}

/** Parks the running task until `promise` settles. Returns its value, or throws its reason. */
export function wait<T>(promise: PromiseLike<T>, options?: WaitOptions): T {
  if (typeof promise?.then !== 'function') throw wrongType('promise', 'a promise or another thenable', promise);
  if (tasks.running === undefined && implicit.otherCopy) return implicit.otherCopy.wait(promise, options);
  const task = taskToPark('wait()');
  if (promise === task.handle) throw waitsForItself(task);
  const deadline = options === undefined ? undefined : deadlineFor(promise, options);
  const watch = (task.promiseWatch as PromiseWatch | undefined) ?? new PromiseWatch(task);
  task.promiseWatch = undefined;
  watch.hasReacted = false;
  try {
    then.call(NativePromise.resolve(promise), watch.onValue, watch.onError);
    return block(task, 'wait()', watch, deadline) as T;
  } finally {
    if (watch.hasReacted) task.promiseWatch = watch;
    else watch.task = undefined;
  }
}

class Turn extends Blocker {
  override enter(waiter: Waiter): void {
    waiter.settle(Outcome.Dismissed, undefined);
    endBatch();
  }
}

const nothing = new Blocker();
const turn = new Turn();
const wakeUp = new Blocker();

/** Parks the running task for `ms` milliseconds. */
export function sleep(ms: number): void {
  const deadline = new Deadline(checkDuration('ms', ms), undefined, 'slept');
  if (tasks.running === undefined && implicit.otherCopy) implicit.otherCopy.sleep(ms);
  else block(taskToPark('sleep()'), 'sleep()', nothing, deadline);
}

/** Lets other tasks, promise jobs and, every few milliseconds, timers and I/O run. */
export function yieldNow(): void {
  block(taskToPark('yieldNow()'), 'yieldNow()', turn, undefined);
}

/** Parks the running task until its `wake` is called. A `wake` that came earlier counts, once. */
export function park(options?: WaitOptions): 'signaled' | 'timeout' {
  const deadline = toDeadline('park()', options, 'timeout');
  const task = taskToPark('park()');
  if (task.isWoken) throwIfInterrupted(task);
  else if (block(task, 'park()', wakeUp, deadline) === 'timeout') return 'timeout';
  task.isWoken = false;
  return 'signaled';
}

/** @internal */
export function wake(task: TaskRecord): void {
  if (task.blocker === wakeUp) task.settle(Outcome.Dismissed, undefined);
  task.isWoken = true;
}
