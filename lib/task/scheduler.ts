import { checkOptions, wrongType } from '../check.js';
import { toSpec } from '../context/spec.js';
import type { StackOptions } from '../stack/types.js';
import { Group } from './group.js';
import { createTask, type TaskOptions } from './launch.js';
import { type TaskRecord, tasks } from './record.js';
import type { Task, TaskState } from './task.js';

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
    const { staged, size, live, terminated } = this.#group;
    const active = tasks.running?.group === this.#group ? 1 : 0;
    return { staged, pending: size - staged, active, suspended: live - size - active, terminated };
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
  }
}

/** @internal */
export function chooseGroup<T>(options: SpawnOptions<T> | undefined, fallback: Group | undefined): Group {
  checkOptions(options);
  const scheduler = options?.scheduler;
  return scheduler === undefined ? (fallback ?? groupOf(Scheduler.default)) : groupOf(scheduler);
}

function staged<T>(task: TaskRecord): Task<T> {
  task.stage();
  return task.handle as Task<T>;
}

/** Makes a task and returns at once. The body starts from the scheduler, and only then takes a stack. */
export function spawn<T>(body: () => T, options?: SpawnOptions<T>): Task<T> {
  return staged(createTask(body, chooseGroup(options, tasks.running?.group), options));
}
