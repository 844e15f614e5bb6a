import { checkFunction } from '../check.js';
import { Routine, State } from '../context/routine.js';
import { StackfulError } from '../errors.js';
import { ForcedUnwind } from '../forced-unwind.js';
import { block } from './block.js';
import { CancelScope, Interruption, interruptedScopes, within } from './cancel-scope.js';
import { taskToPark } from './outside.js';
import { Ending, type TaskRecord, TaskRoutine } from './record.js';
import type { Group } from './run-queue.js';
import { deferred } from './scheduler.js';
import { chooseGroup, createTask, type SpawnOptions, type spawn } from './spawn.js';
import type { Task } from './task.js';
import { Outcome, WaitQueue } from './wait-queue.js';

export interface Scope {
  /** Spawns a child of the scope. It also works when detached, and from the children. */
  spawn: typeof spawn;
}

class TaskScope extends CancelScope {
  readonly #children = new Set<TaskRecord>();
  readonly #parent = new WaitQueue();
  failure: { readonly error: unknown } | undefined = undefined;
  #isClosed = false;
  /** An overflow can cut cancelling short, and it is then done again. */
  #hasCancelledAll = false;

  constructor(
    readonly routine: Routine,
    readonly group: Group,
  ) {
    super(false);
  }

  spawn<T>(body: () => T, options: SpawnOptions<T> | undefined): Task<T> {
    if (this.#isClosed) {
      throw new StackfulError('ERR_STACKFUL_CLOSED', 'The scope has ended. Spawn its children before it returns');
    }
    const child = createTask(body, chooseGroup(options, this.group), options);
    child.isObserved = true;
    child.onEnd(() => this.#childEnded(child));
    if (this.interruption !== undefined) child.cancel(this.interruption.reason);
    child.stage();
    this.#children.add(child);
    return child.handle as Task<T>;
  }

  /** Answers an error that left the body or its wait for the children. */
  stopFor(error: unknown, task: TaskRecord): void {
    if (!(error instanceof ForcedUnwind)) this.#fail(error);
    else this.#cancel(task.interruptionAt(this.routine)?.reason);
  }

  waitForChildren(isInterruptible: boolean): void {
    while (this.#children.size > 0) {
      block(taskToPark('scope()'), 'scope()', this.#parent, undefined, undefined, isInterruptible);
    }
  }

  /** Children are left only if the parent could not wait for them. Their failures are then nobody's. */
  close(): void {
    if (this.#isClosed) return;
    if (this.#children.size > 0) this.#cancel(undefined);
    for (const child of this.#children) child.isObserved = false;
    this.#isClosed = true;
    if (this.interruption !== undefined) interruptedScopes.count--;
  }

  #childEnded(child: TaskRecord): void {
    this.#children.delete(child);
    if (this.#isClosed) return;
    if (child.result.ending === Ending.Failed) this.#fail(child.result.value);
    if (this.#children.size === 0) this.#parent.settleAll(Outcome.Dismissed, undefined);
  }

  #fail(error: unknown): void {
    this.failure ??= { error };
    this.#cancel(error);
  }

  #cancel(reason: unknown): void {
    if (this.#hasCancelledAll) return;
    if (this.interruption === undefined) {
      this.interruption = new Interruption(reason);
      interruptedScopes.count++;
    }
    let routine: Routine | undefined = this.routine;
    while (routine?.state === State.Running && !(routine instanceof TaskRoutine)) routine = routine.parent;
    if (routine instanceof TaskRoutine) routine.task?.interrupt();
    for (const child of this.#children) child.cancel(this.interruption.reason);
    this.#hasCancelledAll = true;
  }
}

/**
 * Calls `body`, and returns its value once all the tasks that it spawned through the scope have ended. The first
 * failure, of a child or of the body, cancels the rest and is thrown.
 */
export function scope<T>(body: (scope: Scope) => T): T {
  checkFunction('body', body);
  const task = taskToPark('scope()');
  const taskScope = new TaskScope(Routine.current as Routine, task.group);
  const close = (): void => taskScope.close();
  // No `finally` runs if the task's stack is taken away. A coroutine's scope may outlive the task, though.
  const cleanups = taskScope.routine === task.routine ? task.onEnd(close) : undefined;
  try {
    const value = within(taskScope, taskScope.routine, () =>
      body({ spawn: (fn, options) => taskScope.spawn(fn, options) }),
    );
    taskScope.waitForChildren(true);
    if (taskScope.failure === undefined) return value;
    throw taskScope.failure.error;
  } catch (error) {
    taskScope.stopFor(error, task);
    taskScope.waitForChildren(false);
    throw taskScope.failure === undefined ? error : taskScope.failure.error;
  } finally {
    if (cleanups !== undefined) cleanups.length--;
    try {
      close();
    } catch {
      deferred[deferred.length] = close;
    }
  }
}
