// How a waiting task hears of its promise. A reaction cannot be taken off a promise, and so one whose wait has ended
// stays for as long as the promise is pending. It must hold next to nothing, and there must not be one for each wait.
import { hasHook, hasHooks, mayHaveStores, withoutStores } from '../context/async-state.js';
import type { Routine } from '../context/routine.js';
import { Signal } from '../context/strand.js';
import { NativePromise, nativeThen as then } from '../primordials.js';
import { interruptedScopes } from './cancel-scope.js';
import { Ending, Phase, type TaskRecord, tasks } from './record.js';
import { beginBatch, loop, runBatch, takeBatch } from './scheduler.js';
import { Task } from './task.js';
import { Blocker, Outcome, WaitQueue } from './wait-queue.js';

type Reaction = (value: unknown) => void;

/** Whether `promise.then` can be called as it is, which V8 inlines. */
export function isPlainPromise(promise: PromiseLike<unknown>): promise is Promise<unknown> {
  return promise?.then === then && promise.constructor === NativePromise;
}

export function toNative(promise: PromiseLike<unknown>): Promise<unknown> {
  return promise instanceof Task ? promise.promise : NativePromise.resolve(promise);
}

function reactWithoutStores(promise: Promise<unknown>, onValue: Reaction, onError: Reaction): void {
  withoutStores(() => then.call(promise, onValue, onError));
}

/** A reaction would keep the AsyncLocalStorage stores of whoever added it alive. */
function react(promise: Promise<unknown>, onValue: Reaction, onError: Reaction): void {
  if (mayHaveStores()) reactWithoutStores(promise, onValue, onError);
  else then.call(promise, onValue, onError);
}

const watches = {
  shared: new WeakMap<object, SharedWatch>(),
  /** How many of those have not reacted. While none is left, a wait need not look for one. */
  pending: 0,
  /** The task whose wait was the latest, until some wait ends. Its offer shows when many wait for one promise. */
  latest: undefined as TaskRecord | undefined,
};

/** One pair of reactions for all who wait for a promise. A waiter that gives up leaves nothing behind. */
export class SharedWatch extends WaitQueue {
  outcome: Outcome = Outcome.Waiting;
  value: unknown = undefined;
  /** When `select` last chose it, by its own clock. Undefined until a `select` has seen it. */
  chosenAt: number | undefined = undefined;

  static of(promise: PromiseLike<unknown>): SharedWatch {
    const key = promise instanceof Task ? promise.promise : promise;
    let watch = watches.shared.get(key);
    if (watch === undefined) {
      watch = new SharedWatch();
      react(toNative(key), watch.#react.bind(watch, Outcome.Dismissed), watch.#react.bind(watch, Outcome.Failed));
      watches.pending++;
      watches.shared.set(key, watch);
    }
    return watch;
  }

  #react(outcome: Outcome, value: unknown): void {
    watches.pending--;
    this.outcome = outcome;
    this.value = value;
    this.settleAll(outcome, value);
  }
}

/** The watch that a wait for `promise` is to join, if others wait for it too or have given up on it. */
export function sharedWatchFor(promise: Promise<unknown>): SharedWatch | undefined {
  let watch: SharedWatch | undefined;
  if (promise === watches.latest?.offer) watch = SharedWatch.of(promise);
  else if (watches.pending > 0) watch = watches.shared.get(promise);
  return watch?.outcome === Outcome.Waiting ? watch : undefined;
}

/** A task's own pair of reactions. It serves one wait after another, until one ends before its promise has settled. */
export class OwnWatch extends Blocker {
  // Bound functions are smaller than closures, and need no scope.
  private readonly onValue = this.fulfil.bind(this);
  private readonly onError = this.reject.bind(this);
  private isPending = false;

  constructor(private task: TaskRecord | undefined) {
    super();
  }

  /** The task must offer the promise while it waits. */
  static watch(task: TaskRecord, promise: Promise<unknown>): OwnWatch {
    let watch = task.promiseWatch as OwnWatch | undefined;
    if (watch === undefined || watch.isPending) task.promiseWatch = watch = new OwnWatch(task);
    if (mayHaveStores()) reactWithoutStores(promise, watch.onValue, watch.onError);
    else if (promise.then === then) promise.then(watch.onValue, watch.onError);
    else then.call(promise, watch.onValue, watch.onError);
    watch.isPending = true;
    watches.latest = task;
    return watch;
  }

  /** A wait has thrown. If it gave up on the promise, the next ones may well do so too, and then share one watch. */
  abandon(promise: Promise<unknown>): void {
    if (!this.isPending || this.task === undefined) return;
    // Without its task it can serve no later wait, even once the promise has settled.
    this.task.promiseWatch = undefined;
    this.task = watches.latest = undefined;
    SharedWatch.of(promise);
  }

  /** The task, if it still waits here. */
  private react(): TaskRecord | undefined {
    this.isPending = false;
    watches.latest = undefined;
    const { task } = this;
    return task?.blocker === this && task.outcome === Outcome.Waiting ? task : undefined;
  }

  /**
   * The plainest turn is taken right here. The processor mispredicts the return from each frame that was open across a
   * switch, and going through the scheduler's functions would leave several open.
   */
  private fulfil(value: unknown): void {
    const task = this.react();
    if (task === undefined) return;
    if (!isPlainTurn(task)) {
      resume(task, Outcome.Dismissed, value);
      return;
    }
    beginBatch();
    task.outcome = Outcome.Dismissed;
    task.value = value;
    task.blocker = undefined;
    task.phase = Phase.Active;
    tasks.running = task;
    let ending = Ending.Returned;
    try {
      value = (task.routine as Routine).resume(Signal.Value, undefined);
    } catch (error) {
      ending = Ending.Failed;
      value = error;
    }
    try {
      tasks.running.endTurn(ending, value);
    } finally {
      takeBatch(undefined);
    }
  }

  private reject(error: unknown): void {
    const task = this.react();
    if (task !== undefined) resume(task, Outcome.Failed, error);
  }
}

/** Whether the task is next, and needs nothing done for it but the switch. */
function isPlainTurn(task: TaskRecord): boolean {
  if (loop.isAwake || tasks.ranked > 0 || interruptedScopes.count > 0 || hasHooks()) return false;
  return task.deadline === undefined && task.cancellation === undefined;
}

function resume(task: TaskRecord, outcome: Outcome, value: unknown): void {
  // Running the task from this microtask saves another. But where priorities differ, the other reactions to this
  // promise must be heard first, and a tracer has entered the context of this one, which is not every task's.
  if (loop.isAwake || tasks.ranked > 0 || hasHook('before')) {
    task.settle(outcome, value);
  } else {
    task.outcome = outcome;
    task.value = value;
    runBatch(task);
  }
}
