import { AsyncResource } from 'node:async_hooks';
import { Routine, State } from '../context/routine.js';
import { Signal } from '../context/strand.js';
import { isAllocationFailure } from '../errors.js';
import { surplus } from '../stack/source.js';
import { abortError } from './abort.js';
import { findInterruption, Interruption, interruptedScopes } from './cancel-scope.js';
import type { Deadline } from './deadline.js';
import type { Group } from './run-queue.js';
import { Level, type Runnable } from './run-queue.js';
import { endBatch, forgiveSlice, schedule, scheduleLater } from './scheduler.js';
import { type Blocker, FinalQueue, Outcome, Waiter, type WaitQueue } from './wait-queue.js';

export const ignore = (): void => {};

export const enum Ending {
  None,
  Returned,
  Failed,
  Cancelled,
}

/** How a task ended, and those who wait to hear. Most tasks need neither a promise nor a queue. */
export class Result {
  ending: Ending = Ending.None;
  value: unknown = undefined;
  #joiners: WaitQueue | undefined = undefined;
  #promise: Promise<unknown> | undefined = undefined;
  #settlePromise: (() => void) | undefined = undefined;

  get joiners(): WaitQueue {
    this.#joiners ??= new FinalQueue();
    return this.#joiners;
  }

  get promise(): Promise<unknown> {
    this.#promise ??= new Promise((resolve, reject) => {
      const settle = (): void => (this.ending === Ending.Returned ? resolve : reject)(this.value);
      if (this.ending === Ending.None) this.#settlePromise = settle;
      else settle();
    });
    return this.#promise;
  }

  /** The value of a task that has ended, or its error, which then counts as handled. */
  take(): unknown {
    if (this.ending === Ending.Returned) return this.value;
    this.#promise?.catch(ignore);
    throw this.value;
  }

  /** A failure that has no observer, here or elsewhere, becomes a rejected promise for Node to report. */
  publish(ending: Ending, value: unknown, isObserved: boolean): void {
    this.ending = ending;
    this.value = value;
    const joiners = this.#joiners;
    if (ending === Ending.Failed && !isObserved && joiners?.first === undefined) this.#promise = this.promise;
    joiners?.settleAll(Outcome.Granted, undefined);
    this.#settlePromise?.();
    this.#settlePromise = undefined;
  }
}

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
  /** A routine that is adopted has one only from then until `TaskRecord.detach`. */
  task: TaskRecord | undefined = undefined;

  override get label(): string {
    return this.task === undefined ? super.label : `The ${this.task.label}`;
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
  deadline: Deadline | undefined = undefined;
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

  /** A bare function for a body makes it stackless. */
  constructor(
    readonly group: Group,
    name: string | undefined,
    body: TaskRoutine | (() => unknown),
  ) {
    super();
    this.name = name;
    if (typeof body === 'function') {
      const context = new AsyncResource('stackful');
      this.#stackless = () => context.runInAsyncScope(body);
    } else {
      this.routine = body;
      body.task = this;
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

  /** In place of `stage`, for a routine that is already running: makes this the running task. */
  adopt(): void {
    this.#index = tasks.live.length;
    tasks.live[this.#index] = this;
    this.group.live++;
    this.phase = Phase.Active;
    tasks.running = this;
  }

  /** Ends the running task from inside. Its routine goes on as no task's, and may be adopted again. */
  detach(ending: Ending, value: unknown): void {
    (this.routine as TaskRoutine).task = tasks.running = undefined;
    this.#publish(ending, value);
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
    TaskRecord.finishTurn(ending, value);
  }

  /** Parks, retries or ends the running task, given what the call that resumed a task's routine returned or threw. */
  static finishTurn(ending: Ending, value: unknown): void {
    // The task that was resumed may have handed over to others, or been detached.
    const last = tasks.running;
    if (last === undefined) return;
    tasks.running = undefined;
    if (last.routine?.state !== State.Suspended) last.#end(ending, value);
    else if (ending === Ending.Returned) last.#park();
    else last.#retry(value);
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
      this.deadline?.arm(this);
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
    this.deadline?.disarm();
  }

  /** The switch to it was refused, because the debugger is paused, or because it is packed and got no stack. */
  #retry(refusal: unknown): void {
    this.phase = Phase.Parked;
    if (isAllocationFailure(refusal)) {
      scheduleLater(this.group, this);
    } else {
      this.notify();
      endBatch();
    }
  }

  #end(ending: Ending, value: unknown): void {
    try {
      // It may have got a stack and never run.
      this.routine?.unwind();
    } catch (error) {
      ending = Ending.Failed;
      value = error;
    }
    this.#publish(ending, value);
  }

  #publish(ending: Ending, value: unknown): void {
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
