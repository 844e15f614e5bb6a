import { wrongType } from '../check.js';
import { StackfulError } from '../errors.js';
import { block, taskToPark } from './block.js';
import { type Limits, toLimits, type WaitOptions } from './limits.js';
import { loop, runBatch } from './loop.js';
import { type TaskRecord, tasks } from './record.js';
import { ignore } from './result.js';
import { Blocker, Outcome } from './waiter.js';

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

function limitsFor(promise: PromiseLike<unknown>, options: WaitOptions): Limits | undefined {
  try {
    return toLimits('wait()', options);
  } catch (error) {
    // A signal that has fired has often rejected the promise too, and that is no unhandled rejection.
    if (promise instanceof NativePromise) then.call(promise, undefined, ignore);
    throw error;
  }
}

/** Parks the running task until `promise` settles. Returns its value, or throws its reason. */
export function wait<T>(promise: PromiseLike<T>, options?: WaitOptions): T {
  if (typeof promise?.then !== 'function') throw wrongType('promise', 'a promise or another thenable', promise);
  const task = taskToPark('wait()');
  if (promise === task.handle) throw waitsForItself(task);
  const limits = options === undefined ? undefined : limitsFor(promise, options);
  const watch = (task.promiseWatch as PromiseWatch | undefined) ?? new PromiseWatch(task);
  task.promiseWatch = undefined;
  watch.hasReacted = false;
  try {
    then.call(NativePromise.resolve(promise), watch.onValue, watch.onError);
    return block(task, 'wait()', watch, limits) as T;
  } finally {
    if (watch.hasReacted) task.promiseWatch = watch;
    else watch.task = undefined;
  }
}
