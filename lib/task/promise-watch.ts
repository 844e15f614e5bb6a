// How a waiting task hears of its promise. A reaction cannot be taken off a promise, and so one whose wait has ended
// stays for as long as the promise is pending. It must hold next to nothing, and there must not be one for each wait.
import { hasHook, hasHooks, mayHaveStores, withoutStores } from '../context/async-state.js';
import { type TaskRecord, tasks } from './record.js';
import { loop, runBatch } from './scheduler.js';
import { Task } from './task.js';
import { Blocker, Outcome, WaitQueue } from './wait-queue.js';

const NativePromise = Promise;
const { then } = NativePromise.prototype;

type Reaction = (value: unknown) => void;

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
  /** The promise of the latest wait, until some wait ends. It shows when many tasks wait for one promise. */
  latest: undefined as Promise<unknown> | undefined,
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
  if (promise === watches.latest) watch = SharedWatch.of(promise);
  else if (watches.pending > 0) watch = watches.shared.get(promise);
  return watch?.outcome === Outcome.Waiting ? watch : undefined;
}

/** A task's own pair of reactions. It serves one wait after another, until one ends before its promise has settled. */
export class OwnWatch extends Blocker {
  // Bound functions are smaller than closures, and need no scope.
  private readonly onValue = this.fulfil.bind(this);
  private readonly onError = this.reject.bind(this);

  constructor(public task: TaskRecord | undefined) {
    super();
  }

  /** It is the task's `promiseWatch` again once it has reacted. */
  static watch(task: TaskRecord, promise: Promise<unknown>): OwnWatch {
    const watch = (task.promiseWatch as OwnWatch | undefined) ?? new OwnWatch(task);
    react(promise, watch.onValue, watch.onError);
    task.promiseWatch = undefined;
    watches.latest = promise;
    return watch;
  }

  /** Its wait has ended early. The next waits for that promise may well do so too, and then share one watch. */
  static abandon(promise: Promise<unknown>): void {
    watches.latest = undefined;
    SharedWatch.of(promise);
  }

  private fulfil(value: unknown): void {
    this.finish(Outcome.Dismissed, value);
  }

  private reject(error: unknown): void {
    this.finish(Outcome.Failed, error);
  }

  private finish(outcome: Outcome, value: unknown): void {
    const { task } = this;
    if (task === undefined) return;
    task.promiseWatch = this;
    watches.latest = undefined;
    if (task.blocker !== this) return;
    // Running the task from this microtask saves another. But where priorities differ, the other reactions to this
    // promise must be heard first, and a tracer has entered the context of this one, which is not every task's.
    if (tasks.ranked > 0 || loop.isAwake || task.outcome !== Outcome.Waiting || (hasHooks() && hasHook('before'))) {
      task.settle(outcome, value);
    } else {
      task.outcome = outcome;
      task.value = value;
      runBatch(task);
    }
  }
}
