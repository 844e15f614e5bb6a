import { AsyncResource } from 'node:async_hooks';
import { Routine, State } from '../context/routine.js';
import type { Spec } from '../context/spec.js';
import { Signal } from '../context/strand.js';
import { surplus } from '../stack/source.js';
import { abortError } from './abort.js';
import type { Group } from './group.js';
import type { Limits } from './limits.js';
import { endBatch, forgiveSlice, schedule } from './loop.js';
import { findInterruption, Interruption, interruptedScopes } from './region.js';
import { Ending, Result } from './result.js';
import { Level, type Runnable } from './run-queue.js';
import { type Blocker, Outcome, Waiter } from './waiter.js';

export const enum Phase {
  Staged,
  /** Pending or suspended, as its outcome tells. */
  Parked,
  Active,
  Terminated,
}

export const tasks = {
  running: undefined as TaskRecord | undefined,
  /** All that have not ended, in no order. */
  live: [] as TaskRecord[],
  /** How many of them have a priority other than normal. */
  ranked: 0,
  lastId: 0,
};

// A task's stack is released before its turn ends.
surplus.isWanted = () => tasks.running !== undefined;

export class TaskRoutine extends Routine {
  task!: TaskRecord;

  override get label(): string {
    return `The ${this.task.label}`;
  }
}

/** What stands behind a Task. A task waits for one thing at a time, so it is its own waiter. */
export class TaskRecord extends Waiter implements Runnable {
  readonly id = ++tasks.lastId;
  readonly name: string | undefined;
  readonly result = new Result();
  phase: Phase = Phase.Staged;
  nextReady: Runnable | undefined = undefined;
  level: Level = Level.Normal;
  isBoosted = false;
  /** The Task. */
  handle: object | undefined = undefined;
  /** A stackless task has none. */
  readonly routine: TaskRoutine | undefined = undefined;
  cancellation: Interruption | undefined = undefined;

  // The wait in progress.
  what = '';
  blocker: Blocker | undefined = undefined;
  limits: Limits | undefined = undefined;
  /** The innermost routine, unless the wait cannot be interrupted. */
  waitsIn: Routine | undefined = undefined;

  /** Whether `wake` was called since `park` last returned. */
  isWoken = false;
  /** Kept by `wait` from one call to the next. */
  promiseWatch: Blocker | undefined = undefined;
  /** Whether a callback or a scope will hear of its failure. */
  isObserved = false;

  #stackless: (() => unknown) | undefined = undefined;
  #controller: AbortController | undefined = undefined;
  #cleanups: (() => void)[] | undefined = undefined;
  #index = 0;

  constructor(
    body: () => unknown,
    readonly group: Group,
    spec: Spec,
    isStackless: boolean,
  ) {
    super();
    this.name = spec.name;
    if (isStackless) {
      const context = new AsyncResource('stackful');
      this.#stackless = () => context.runInAsyncScope(body);
    } else {
      this.routine = new TaskRoutine(() => body(), spec);
      this.routine.task = this;
    }
  }

  get label(): string {
    return this.name === undefined ? `task ${this.id}` : `task ${this.id} "${this.name}"`;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.cancellation !== undefined) this.#controller.abort(this.cancellation.reason);
    return this.#controller.signal;
  }

  /** Hands it to its scheduler. */
  stage(): void {
    if (tasks.running === undefined) forgiveSlice();
    schedule(this.group, this);
    this.#index = tasks.live.length;
    tasks.live[this.#index] = this;
    if (this.level !== Level.Normal) tasks.ranked++;
    this.group.staged++;
    this.group.live++;
  }

  /** Returns the list that `cleanup` is now the last of. */
  onEnd(cleanup: () => void): unknown[] {
    this.#cleanups ??= [];
    this.#cleanups.push(cleanup);
    return this.#cleanups;
  }

  cancel(reason: unknown): void {
    if (this.phase === Phase.Terminated) return;
    this.cancellation ??= new Interruption(reason);
    this.interrupt();
    this.#controller?.abort(this.cancellation.reason);
  }

  /** What a wait in `routine`, which runs inside this task, must throw. */
  interruptionAt(routine: Routine | undefined): Interruption | undefined {
    if ((this.cancellation === undefined && interruptedScopes.count === 0) || routine === undefined) return undefined;
    return findInterruption(routine, this.routine as Routine, this.cancellation);
  }

  /** Ends the wait in progress, if an interruption reaches it. */
  interrupt(): void {
    if (this.interruptionAt(this.waitsIn) !== undefined) this.settle(Outcome.Interrupted, undefined);
  }

  protected notify(): void {
    schedule(this.group, this);
  }

  /** Takes one turn. Only the loop calls it. */
  run(): void {
    if (this.phase === Phase.Parked) this.#unpark();
    else if (!this.#start()) return;
    const { routine } = this;
    let ending = Ending.Returned;
    let value: unknown;
    this.phase = Phase.Active;
    tasks.running = this;
    try {
      value = routine === undefined ? (this.#stackless as () => unknown)() : routine.resume(Signal.Value, undefined);
    } catch (error) {
      ending = Ending.Failed;
      value = error;
    }
    // It may have handed over to others, and the last of them has come back.
    const last = tasks.running as TaskRecord;
    tasks.running = undefined;
    if (last.routine?.state !== State.Suspended) last.#end(ending, value);
    else if (ending === Ending.Returned) last.#park();
    else last.#retry();
  }

  #start(): boolean {
    try {
      if (this.cancellation === undefined) this.routine?.prepare();
    } catch (error) {
      this.#end(Ending.Failed, error);
      return false;
    }
    if (this.cancellation !== undefined) {
      this.#end(Ending.Cancelled, undefined);
      return false;
    }
    this.group.staged--;
    return true;
  }

  #park(): void {
    this.phase = Phase.Parked;
    if (this.isBoosted) {
      this.isBoosted = false;
      this.level = Level.Normal;
      tasks.ranked--;
    }
    this.outcome = Outcome.Waiting;
    (this.blocker as Blocker).enter(this);
    try {
      this.limits?.arm(this);
    } catch (error) {
      // A signal's methods can be a user's.
      this.settle(Outcome.Failed, error);
    }
  }

  #unpark(): void {
    const { blocker } = this;
    if (blocker === undefined) return;
    this.blocker = undefined;
    const isGranted = this.outcome === Outcome.Granted;
    const interruption = isGranted && blocker.isFinal ? undefined : this.interruptionAt(this.waitsIn);
    blocker.leave(this, isGranted && interruption !== undefined);
    if (interruption !== undefined) {
      this.outcome = Outcome.Interrupted;
      this.value = interruption;
    }
    this.limits?.disarm();
  }

  /** The switch to it was refused, as happens while the debugger is paused. */
  #retry(): void {
    this.phase = Phase.Parked;
    this.notify();
    endBatch();
  }

  #end(ending: Ending, value: unknown): void {
    try {
      // It may have got a stack and never run.
      this.routine?.unwind();
    } catch (error) {
      ending = Ending.Failed;
      value = error;
    }
    const { cancellation } = this;
    if (cancellation !== undefined && (ending !== Ending.Failed || cancellation.explains(value))) {
      ending = Ending.Cancelled;
      value = abortError(`The ${this.label} was cancelled`, cancellation.reason);
    }
    if (this.phase === Phase.Staged) this.group.staged--;
    this.phase = Phase.Terminated;
    const last = tasks.live.pop() as TaskRecord;
    if (last !== this) {
      last.#index = this.#index;
      tasks.live[this.#index] = last;
    }
    if (this.level !== Level.Normal) tasks.ranked--;

    const cleanups = this.#cleanups;
    this.#stackless = this.promiseWatch = this.#cleanups = undefined;
    this.result.publish(ending, value, this.isObserved);
    if (cleanups !== undefined) for (const cleanup of cleanups) cleanup();
    this.group.taskEnded();
  }
}
