// Turns a body and its options into a staged task.
import { AsyncResource } from 'node:async_hooks';
import { checkFunction, optionalBoolean, outOfRange, wrongType } from '../check.js';
import { type CoroutineOptions, toSpec } from '../context/spec.js';
import { optionalSignal, unwatchSignal, watchSignal } from './abort.js';
import type { Group } from './group.js';
import { TaskRecord } from './record.js';
import { Ending } from './result.js';
import { Level } from './run-queue.js';
import { watchForStuckTasks } from './stuck.js';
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
    const { ending, value } = task.result;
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

/** @internal The task, with its handle, ready for `stage`. */
export function createTask<T>(body: () => T, group: Group, options: TaskOptions<T> | undefined): TaskRecord {
  checkFunction('body', body);
  const spec = toSpec(withDefaults(group, options));
  const task = new TaskRecord(body, group, spec, optionalBoolean('stackless', options?.stackless, false));
  new TaskHandle(task);
  watchForStuckTasks();
  if (options === undefined) return task;

  const { priority, callback } = options;
  task.level = levelOf(rankOf(priority));
  task.isBoosted = priority === 'boost';
  if (callback !== undefined) {
    checkFunction('callback', callback);
    callWhenEnded(task, callback);
  }
  const signal = optionalSignal(options.signal);
  if (signal !== undefined) cancelOnAbort(task, signal);
  return task;
}
