// Turns a body and its options into a staged task of some Scheduler.
import { AsyncResource } from 'node:async_hooks';
import { checkFunction, checkOptions, optionalBoolean, outOfRange, wrongType } from '../check.js';
import { type CoroutineOptions, type Spec, toSpec } from '../context/spec.js';
import { inspectAs } from '../inspect.js';
import type { StackOptions } from '../stack/types.js';
import { optionalSignal, unwatchSignal, watchSignal } from './abort.js';
import { watchForStuckTasks } from './diagnostics.js';
import { Ending, TaskRecord, TaskRoutine, tasks } from './record.js';
import { Group, Level } from './run-queue.js';
import type { Task, TaskState } from './task.js';
import { TaskHandle } from './task.js';

export type Priority = 'low' | 'normal' | 'high' | 'boost';

export interface TaskOptions<T> extends CoroutineOptions {
  /** `boost` is `high` until the first suspension, and then `normal`, the default. */
  priority?: Priority | undefined;
  /** Cancels the task. */
  signal?: AbortSignal | undefined;
  /** The task takes no stack, and may not park. */
  stackless?: boolean | undefined;
  /** Called once the task has ended, with `null` for the error if it succeeded. */
  callback?: ((error: unknown, value?: T) => void) | undefined;
}

/** @internal Highest first. */
export const PRIORITIES: readonly Priority[] = ['boost', 'high', 'normal', 'low'];

/** @internal Checks a priority, and returns its index in `PRIORITIES`. */
export function rankOf(priority: unknown = 'normal'): number {
  const rank = PRIORITIES.indexOf(priority as Priority);
  if (rank >= 0) return rank;
  const complaint = typeof priority === 'string' ? outOfRange : wrongType;
  throw complaint('priority', '"low", "normal", "high" or "boost"', priority);
}

/** @internal Boost and high share the first level. */
export const levelOf = (rank: number): Level => Math.max(rank - 1, Level.High);

function withDefaults(group: Group, options: CoroutineOptions | undefined): CoroutineOptions | undefined {
  const { defaults } = group;
  if (defaults === undefined || options === undefined) return options ?? defaults;
  const { name, preserveFpu, unwindOnCollect } = options;
  const { stackSize = defaults.stackSize, allocator = defaults.allocator } = options;
  return { name, preserveFpu, unwindOnCollect, stackSize, allocator } as CoroutineOptions;
}

function callWhenEnded<T>(task: TaskRecord, callback: (error: unknown, value?: T) => void): void {
  const context = new AsyncResource('stackful');
  const report = (): void => {
    const { ending, value } = task;
    // Node calls the hook later, from the event loop.
    context.emitDestroy();
    if (ending === Ending.Returned) callback(null, value as T);
    else callback(value || new Error(`The ${task.label} threw a falsy value; see the cause`, { cause: value }));
  };
  task.isObserved = true;
  // In a microtask of its own, what it throws is an uncaught exception, and no business of the scheduler's.
  task.onEnd(() => queueMicrotask(() => context.runInAsyncScope(report)));
}

function cancelOnAbort(task: TaskRecord, signal: AbortSignal): void {
  const cancel = (): void => task.cancel(signal.reason);
  if (signal.aborted) {
    cancel();
    return;
  }
  task.onEnd(() => unwatchSignal(signal, cancel));
  watchSignal(signal, cancel);
}

const callBody = (body: () => unknown): unknown => body();

/** The body comes as the routine's first argument, which saves each task a closure. */
function routineFor(body: () => unknown, spec: Spec): TaskRoutine {
  const routine = new TaskRoutine(callBody, spec);
  routine.self = body;
  return routine;
}

/** @internal The task, with its handle, ready for `stage`. */
export function createTask<T>(body: () => T, group: Group, options: TaskOptions<T> | undefined): TaskRecord {
  checkFunction('body', body);
  const spec = toSpec(withDefaults(group, options));
  const isStackless = optionalBoolean('stackless', options?.stackless, false);
  const task = new TaskRecord(group, spec.name, isStackless ? body : routineFor(body, spec));
  new TaskHandle(task);
  watchForStuckTasks();
  if (options === undefined) return task;

  const { priority, callback } = options;
  task.level = levelOf(rankOf(priority));
  if (priority === 'boost') task.needExtras().isBoosted = true;
  if (callback !== undefined) {
    checkFunction('callback', callback);
    callWhenEnded(task, callback);
  }
  const signal = optionalSignal(options.signal);
  if (signal !== undefined) cancelOnAbort(task, signal);
  return task;
}

export interface SpawnOptions<T = unknown> extends TaskOptions<T> {
  /** The default is that of the running task, or else `Scheduler.default`. */
  scheduler?: Scheduler | undefined;
}

/** How many tasks are in each state. `terminated` counts all that ever ended. */
export type SchedulerStats = Record<TaskState, number>;

let groupOf: (scheduler: unknown) => Group;
let defaultScheduler: Scheduler | undefined;

/** A set of tasks that are counted and drained together. Schedulers take equal turns, whatever their priorities. */
export class Scheduler {
  readonly #group: Group;

  /** The options are the defaults of its tasks. */
  constructor(options?: StackOptions) {
    checkOptions(options);
    const defaults = options && ({ stackSize: options.stackSize, allocator: options.allocator } as StackOptions);
    // A bad default is refused here, not by some later spawn.
    toSpec(defaults);
    this.#group = new Group(defaults);
  }

  static get default(): Scheduler {
    defaultScheduler ??= new Scheduler();
    return defaultScheduler;
  }

  spawn<T>(body: () => T, options?: Omit<SpawnOptions<T>, 'scheduler'>): Task<T> {
    checkOptions(options);
    return staged(createTask(body, this.#group, options));
  }

  stats(): SchedulerStats {
    const { staged, size, postponed, live, terminated } = this.#group;
    const ready = size + postponed;
    const active = tasks.running?.group === this.#group ? 1 : 0;
    return { staged, pending: ready - staged, active, suspended: live - ready - active, terminated };
  }

  /** Resolves once it has no task left, however they ended. */
  drain(): Promise<void> {
    return this.#group.drained();
  }

  static {
    groupOf = (scheduler) => {
      if (typeof scheduler === 'object' && scheduler !== null && #group in scheduler) return scheduler.#group;
      throw wrongType('scheduler', 'a Scheduler', scheduler);
    };
    inspectAs(Scheduler.prototype, 'Scheduler', (scheduler) => scheduler.stats());
  }
}

/** @internal */
export function chooseGroup<T>(options: SpawnOptions<T> | undefined, fallback: Group | undefined): Group {
  checkOptions(options);
  const scheduler = options?.scheduler;
  return scheduler === undefined ? (fallback ?? groupOf(Scheduler.default)) : groupOf(scheduler);
}

/**
 * @internal Makes the running task of a routine that is already running, while no task is. Whoever resumed the routine
 * must call `TaskRecord.finishTurn` when it comes back.
 */
export function adoptRoutine(routine: TaskRoutine, name?: string): TaskRecord {
  const task = new TaskRecord(groupOf(Scheduler.default), name, routine);
  new TaskHandle(task);
  watchForStuckTasks();
  task.adopt();
  return task;
}

function staged<T>(task: TaskRecord): Task<T> {
  task.stage();
  return task.handle as Task<T>;
}

/** Makes a task and returns at once. The body starts from the scheduler, and only then takes a stack. */
export function spawn<T>(body: () => T, options?: SpawnOptions<T>): Task<T> {
  return staged(createTask(body, chooseGroup(options, tasks.running?.group), options));
}
