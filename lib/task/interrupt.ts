// Unwinding a part of a task: a scope whose child has failed, or a call of `withTimeout` whose time is up.
import { checkFunction } from '../check.js';
import { Routine, State } from '../context/routine.js';
import { withUserFrames } from '../stack-trace.js';
import { throwIfInterrupted } from './block.js';
import { CancelScope, Interruption, interruptedScopes, scopesInside, within } from './cancel-scope.js';
import { checkDuration, Deadline } from './deadline.js';
import { taskToPark } from './outside.js';
import { cancelTasks, type TaskRecord, TaskRoutine } from './record.js';
import { deferred } from './scheduler.js';

/** @internal A cancel scope that can be unwound while its task goes on. */
export class InterruptibleScope extends CancelScope {
  readonly routine = Routine.current as Routine;
  isClosed = false;

  /** `task` opens it. If it is a coroutine's, it may later run in another. */
  constructor(readonly task: TaskRecord) {
    super(false);
  }

  /** Calls `fn` inside it, and closes it however that ends. */
  run<T>(fn: () => T): T {
    const { task, routine } = this;
    const close = (): void => {
      this.close();
      task.offEnd(close);
    };
    // No `finally` runs if the task's stack is taken away. A coroutine's scope may outlive the task, though.
    if (routine === task.routine) task.onEnd(close);
    try {
      return within(this, routine, fn);
    } finally {
      try {
        close();
      } catch {
        deferred[deferred.length] = close;
      }
    }
  }

  /** Unwinds it at its wait, and cancels the children of the scopes inside it. */
  interrupt(reason: unknown): void {
    if (this.interruption !== undefined || this.isClosed) return;
    this.interruption = new Interruption(reason);
    interruptedScopes.count++;
    let root: Routine | undefined = this.routine;
    while (root?.state === State.Running && !(root instanceof TaskRoutine)) root = root.parent;
    const host = root instanceof TaskRoutine ? root.task : undefined;
    host?.interrupt();
    const pending: TaskRecord[] = [];
    for (const scope of scopesInside(this.routine, this, host?.innermost)) scope.stopChildren(reason, pending);
    cancelTasks(pending, reason);
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    if (this.interruption !== undefined) interruptedScopes.count--;
  }
}

const WITH_TIMEOUT = 'withTimeout()';

class TimeoutScope extends InterruptibleScope {
  constructor(
    task: TaskRecord,
    readonly deadline: Deadline,
  ) {
    super(task);
  }

  /** The deadline calls it. */
  settle(): void {
    this.interrupt(this.deadline.timedOut(WITH_TIMEOUT));
  }

  override close(): void {
    this.deadline.disarm();
    super.close();
  }
}

/**
 * Calls `fn` in the running task. When `ms` milliseconds have passed, `fn` is unwound at its wait, and this throws
 * `ERR_STACKFUL_TIMEOUT`. If `fn` comes to its end without another wait, its value is returned.
 */
export function withTimeout<T>(ms: number, fn: () => T): T {
  const deadline = new Deadline(checkDuration('ms', ms), undefined);
  checkFunction('fn', fn);
  const own = new TimeoutScope(taskToPark(WITH_TIMEOUT), deadline);
  try {
    const value = own.run(() => {
      deadline.arm(own);
      return fn();
    });
    // A body that has caught its ForcedUnwind did not finish in time, whatever it returns.
    if (own.interruption === undefined || own.interruption.count === 0) return value;
  } catch (error) {
    if (!own.interruption?.explains(error)) throw error;
  }
  // An order to unwind further that has come meanwhile outranks this one.
  throwIfInterrupted(taskToPark(WITH_TIMEOUT));
  throw withUserFrames((own.interruption as Interruption).reason as Error);
}
