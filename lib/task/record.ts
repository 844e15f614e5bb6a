import { AsyncResource } from 'node:async_hooks';
import { hasHooks } from '../context/async-state.js';
import { Routine, State } from '../context/routine.js';
import { Signal, thread } from '../context/strand.js';
import { isAllocationFailure } from '../errors.js';
import { noteFailure } from '../stack-trace.js';
import { abortError } from './abort.js';
import { leaveOpenScopes, resumeTraced, TaskResources } from './async-resource.js';
import { findInterruption, Interruption, interruptedScopes, scopesInside } from './cancel-scope.js';
import type { Deadline } from './deadline.js';
import { type Group, Level, type Runnable } from './run-queue.js';
import { endBatch, forgiveSlice, schedule, scheduleLater } from './scheduler.js';
import { Blocker, Outcome, type Waiter, WaitQueue } from './wait-queue.js';

export const ignore = (): void => {};

export const enum Phase {
  Staged,
  /** Pending or suspended, as its outcome tells. */
  Parked,
  Active,
  Terminated,
}

export const enum Ending {
  None,
  Returned,
  Failed,
  Cancelled,
}

export const tasks = {
  running: undefined as TaskRecord | undefined,
  /** All that have not ended, in no order. */
  live: [] as TaskRecord[],
  /** How many of them have a priority other than normal. */
  ranked: 0,
  lastId: 0,
  /** Called when the last of them has ended. */
  onIdle: ignore,
};

/** What a task waits for in `park`. */
export const wakeUp = new Blocker();

export class TaskRoutine extends Routine {
  /** A routine that is adopted has one only from then on. */
  task: TaskRecord | undefined = undefined;

  override get isTask(): boolean {
    return true;
  }

  override get label(): string {
    return this.task === undefined ? super.label : `The ${this.task.label}`;
  }
}

class Joiners extends WaitQueue {
  override readonly isFinal = true;

  constructor(readonly task: TaskRecord) {
    super();
  }

  override waitsFor(): TaskRecord[] {
    return [this.task];
  }
}

/** What most tasks never need. */
class Extras {
  joiners: Joiners | undefined = undefined;
  promise: Promise<unknown> | undefined = undefined;
  settlePromise: (() => void) | undefined = undefined;
  controller: AbortController | undefined = undefined;
  cleanups: (() => void)[] | undefined = undefined;
  stackless: (() => unknown) | undefined = undefined;
  /** The id of the task that opened its scope. */
  parent: number | undefined = undefined;
  /** Whether its priority is high only until it first parks. */
  isBoosted = false;
  /** Whether `wake` was called since `park` last returned. */
  isWoken = false;
  isAdopted = false;
}

/** Cancels the tasks, and the children of their scopes. The list grows as it is read, since scopes nest to any depth. */
export function cancelTasks(pending: TaskRecord[], reason: unknown): void {
  for (const task of pending) task.cancelAlone(reason, pending);
}

/** What stands behind a Task. A task waits for one thing at a time, so it is its own waiter. */
export class TaskRecord implements Runnable, Waiter {
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  outcome: Outcome = Outcome.Dismissed;
  offer: unknown = undefined;
  /** What its wait ended with, and at last its own value or error. */
  value: unknown = undefined;

  // The wait in progress.
  what = '';
  blocker: Blocker | undefined = undefined;
  deadline: Deadline | undefined = undefined;
  isInterruptible = true;
  /** Whether it waits in `block`, which alone can finish a hand-over on arrival. */
  takesHandOver = false;
  /** Kept by `wait` from one call to the next. */
  promiseWatch: Blocker | undefined = undefined;

  readonly id = ++tasks.lastId;
  phase: Phase = Phase.Staged;
  ending: Ending = Ending.None;
  nextReady: Runnable | undefined = undefined;
  level: Level = Level.Normal;
  /** The Task. */
  handle: object | undefined = undefined;
  /** A stackless task has none. */
  readonly routine: TaskRoutine | undefined;
  cancellation: Interruption | undefined = undefined;
  /** Whether a callback or a scope will hear of its failure. */
  isObserved = false;
  resources: TaskResources | undefined = undefined;
  extras: Extras | undefined = undefined;
  /** Its place in `tasks.live`. */
  private index = 0;

  /** A bare function for a body makes it stackless. */
  constructor(
    readonly group: Group,
    readonly name: string | undefined,
    body: TaskRoutine | (() => unknown),
  ) {
    if (typeof body === 'function') {
      this.routine = undefined;
      const context = new AsyncResource('stackful');
      this.needExtras().stackless = context.runInAsyncScope.bind(context, body);
      if (hasHooks()) this.resources = new TaskResources(context);
    } else {
      this.routine = body;
      body.task = this;
    }
  }

  needExtras(): Extras {
    this.extras ??= new Extras();
    return this.extras;
  }

  get label(): string {
    return this.name === undefined ? `task ${this.id}` : `task ${this.id} "${this.name}"`;
  }

  /** The innermost routine that runs or waits inside it, if it has started. */
  get innermost(): Routine | undefined {
    if (this.routine?.state === State.Suspended) return this.routine.at.coroutine;
    return this === tasks.running ? thread.strand.coroutine : undefined;
  }

  /** Hands it to its scheduler. */
  stage(): void {
    if (tasks.running === undefined) forgiveSlice();
    if (hasHooks() && this.routine !== undefined) this.resources = TaskResources.of(this.routine);
    schedule(this.group, this);
    this.index = tasks.live.length;
    tasks.live[this.index] = this;
    if (this.level !== Level.Normal) tasks.ranked++;
    this.group.staged++;
    this.group.live++;
  }

  /** In place of `stage`, for a routine that is already running: makes this the running task. */
  adopt(): void {
    this.needExtras().isAdopted = true;
    this.index = tasks.live.length;
    tasks.live[this.index] = this;
    this.group.live++;
    this.phase = Phase.Active;
    tasks.running = this;
  }

  // Waiting

  settle(outcome: Outcome, value: unknown): void {
    if (this.outcome !== Outcome.Waiting) return;
    schedule(this.group, this);
    this.outcome = outcome;
    this.value = value;
  }

  wake(): void {
    const extras = this.needExtras();
    if (this.blocker === wakeUp) this.settle(Outcome.Dismissed, undefined);
    extras.isWoken = true;
  }

  /** Tells the hooks of a wait that is about to begin. An adopted job is a resource of Node's already. */
  traceWait(): void {
    if (this.extras?.isAdopted) return;
    this.resources ??= new TaskResources(undefined);
    this.resources.beginWait();
  }

  // Cancellation

  get signal(): AbortSignal {
    if (this.cancellation !== undefined) this.abortSignal(this.cancellation.reason);
    return this.controller.signal;
  }

  abortSignal(reason: unknown): void {
    this.controller.abort(reason);
  }

  private get controller(): AbortController {
    const extras = this.needExtras();
    extras.controller ??= new AbortController();
    return extras.controller;
  }

  cancel(reason: unknown): void {
    cancelTasks([this], reason);
  }

  /** Adds the children that must be cancelled with it to `pending`. */
  cancelAlone(reason: unknown, pending: TaskRecord[]): void {
    if (this.phase === Phase.Terminated) return;
    const isNews = this.cancellation === undefined;
    this.cancellation ??= new Interruption(reason);
    this.interrupt();
    if (isNews && this.routine !== undefined) {
      for (const scope of scopesInside(this.routine, undefined, this.innermost)) scope.stopChildren(reason, pending);
    }
    this.extras?.controller?.abort(this.cancellation.reason);
  }

  /** What a wait in `routine`, which runs inside this task, must throw. */
  interruptionAt(routine: Routine | undefined): Interruption | undefined {
    if ((this.cancellation === undefined && interruptedScopes.count === 0) || routine === undefined) return undefined;
    return findInterruption(routine, this.routine as Routine, this.cancellation);
  }

  /** Ends the wait in progress, if an interruption reaches it. */
  interrupt(): void {
    if (this.outcome === Outcome.Waiting && this.interruptionOfWait() !== undefined)
      this.settle(Outcome.Interrupted, undefined);
  }

  private interruptionOfWait(): Interruption | undefined {
    return this.isInterruptible ? this.interruptionAt((this.routine as Routine).at.coroutine) : undefined;
  }

  // Turns

  /** Takes one turn. Only the scheduler calls it. */
  run(): void {
    if (this.phase === Phase.Parked) this.unpark();
    else if (!this.start()) return;
    const { routine } = this;
    let ending = Ending.Returned;
    let value: unknown;
    this.phase = Phase.Active;
    tasks.running = this;
    try {
      if (routine === undefined) value = (this.needExtras().stackless as () => unknown)();
      else if (hasHooks()) value = resumeTraced(routine, this.resources);
      else value = routine.resume(Signal.Value, undefined);
    } catch (error) {
      ending = Ending.Failed;
      value = error;
    }
    // It may have handed over to others, and the last of them has come back.
    (tasks.running as TaskRecord).endTurn(ending, value);
  }

  /** For whoever resumed an adopted routine, with what that call returned or threw: parks or ends the running task. */
  static finishTurn(ending: Ending, value: unknown): void {
    if (hasHooks()) leaveOpenScopes(tasks.running?.routine);
    tasks.running?.endTurn(ending, value);
  }

  /** Parks, retries or ends the running task, given what the call that resumed a task returned or threw. */
  endTurn(ending: Ending, value: unknown): void {
    tasks.running = undefined;
    if (this.routine?.state !== State.Suspended) this.end(ending, value);
    else if (ending === Ending.Returned) this.park();
    else this.retry(value);
  }

  private start(): boolean {
    try {
      if (this.cancellation === undefined) this.routine?.prepare();
    } catch (error) {
      this.end(Ending.Failed, error);
      return false;
    }
    if (this.cancellation !== undefined) {
      this.end(Ending.Cancelled, undefined);
      return false;
    }
    this.group.staged--;
    return true;
  }

  private park(): void {
    this.phase = Phase.Parked;
    if (this.level === Level.High && this.extras?.isBoosted) {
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

  private unpark(): void {
    const { blocker } = this;
    if (blocker === undefined) return;
    this.blocker = undefined;
    const isGranted = this.outcome === Outcome.Granted;
    const interruption = isGranted && blocker.isFinal ? undefined : this.interruptionOfWait();
    blocker.leave(this, isGranted && interruption !== undefined);
    if (interruption !== undefined) {
      this.outcome = Outcome.Interrupted;
      this.value = interruption;
    }
    this.deadline?.disarm();
  }

  /** The switch to it was refused, because the debugger is paused, or because it is packed and got no stack. */
  private retry(refusal: unknown): void {
    this.phase = Phase.Parked;
    if (isAllocationFailure(refusal)) {
      scheduleLater(this.group, this);
    } else {
      schedule(this.group, this);
      endBatch();
    }
  }

  // The end

  get joiners(): WaitQueue {
    const extras = this.needExtras();
    extras.joiners ??= new Joiners(this);
    return extras.joiners;
  }

  get promise(): Promise<unknown> {
    const extras = this.needExtras();
    if (extras.promise !== undefined) return extras.promise;
    const promise = new Promise((resolve, reject) => {
      extras.settlePromise = () => (this.ending === Ending.Returned ? resolve : reject)(this.value);
    });
    extras.promise = promise;
    if (this.ending !== Ending.None) this.settlePromise(extras);
    return promise;
  }

  private settlePromise(extras: Extras): void {
    if (extras.settlePromise === undefined) return;
    // A cancellation is no failure, and need not be observed.
    if (this.ending === Ending.Cancelled) extras.promise?.catch(ignore);
    extras.settlePromise();
    extras.settlePromise = undefined;
  }

  onEnd(cleanup: () => void): void {
    const extras = this.needExtras();
    if (extras.cleanups === undefined) extras.cleanups = [cleanup];
    else extras.cleanups.push(cleanup);
  }

  /** Takes back an `onEnd`. */
  offEnd(cleanup: () => void): void {
    const cleanups = this.extras?.cleanups ?? [];
    const index = cleanups.lastIndexOf(cleanup);
    if (index >= 0) cleanups.splice(index, 1);
  }

  private end(ending: Ending, value: unknown): void {
    const { routine } = this;
    try {
      // It may have got a stack and never run.
      routine?.unwind();
    } catch (error) {
      ending = Ending.Failed;
      value = error;
    }
    if (routine !== undefined) routine.self = undefined;
    this.publish(ending, value);
  }

  private publish(ending: Ending, value: unknown): void {
    const { cancellation } = this;
    if (cancellation !== undefined && (ending !== Ending.Failed || cancellation.explains(value))) {
      // An async body turns its ForcedUnwind into a rejection. A scope sees to those of its children.
      if (ending === Ending.Returned && this.extras?.parent === undefined) cancellation.excuse(value);
      ending = Ending.Cancelled;
      value = abortError(`The ${this.label} was cancelled`, cancellation.reason);
    }
    if (this.phase === Phase.Staged) this.group.staged--;
    this.phase = Phase.Terminated;
    const last = tasks.live.pop() as TaskRecord;
    if (last !== this) {
      last.index = this.index;
      tasks.live[this.index] = last;
    }
    if (this.level !== Level.Normal) tasks.ranked--;
    this.ending = ending;
    this.value = value;
    this.resources?.end();
    this.promiseWatch = this.resources = undefined;

    if (ending === Ending.Failed) this.reportFailure();
    if (this.extras !== undefined) this.tellObservers(this.extras);
    this.group.taskEnded();
    if (tasks.live.length === 0) tasks.onIdle();
  }

  /** A failure that has no observer becomes a rejected promise, for Node to report unless someone awaits it in time. */
  private reportFailure(): void {
    const isObserved = this.isObserved || this.extras?.joiners?.first !== undefined;
    noteFailure(this.value, this, isObserved ? undefined : `ended ${this.label}`);
    if (!isObserved) void this.promise;
  }

  private tellObservers(extras: Extras): void {
    const { cleanups } = extras;
    extras.stackless = extras.cleanups = undefined;
    extras.joiners?.settleAll(Outcome.Granted, undefined);
    this.settlePromise(extras);
    if (cleanups !== undefined) for (const cleanup of cleanups) cleanup();
  }
}
