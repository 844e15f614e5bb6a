// Unwinding a part of a task: a scope whose child has failed, or a call of `withTimeout` whose time is up.
import { checkFunction } from '../check.js';
import { Routine, State } from '../context/routine.js';
import { withUserFrames } from '../stack-trace.js';
import { throwIfInterrupted } from './block.js';
import { CancelScope, Interruption, interruptedScopes, scopesInside, within } from './cancel-scope.js';
import { checkDuration, Deadline } from './deadline.js';
import { taskToPark } from './outside.js';
import { cancelTasks, type TaskRecord, TaskRoutine, tasks } from './record.js';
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

/**
 * Its timer is set and cleared by the scheduler once the turn is over, because a stack overflow inside Node's timers
 * would leave them half changed. A call that never parks thus costs no timer.
 */
class TimeoutScope extends InterruptibleScope {
  readonly #since = Date.now();
  #timer: Deadline | undefined = undefined;

  readonly #arm = (): void => {
    if (this.isClosed || this.#timer !== undefined) return;
    // The clock counts whole milliseconds, and may have been set back.
    const spent = Math.max(Date.now() - this.#since - 1, 0);
    this.#timer = new Deadline(Math.max(this.deadline.timeout - spent, 0), undefined);
    this.#timer.arm(this);
  };

  constructor(
    task: TaskRecord,
    readonly deadline: Deadline,
  ) {
    super(task);
  }

  start(): void {
    deferred.push(this.#arm);
  }

  /** The timer calls it. */
  settle(): void {
    this.interrupt(this.deadline.timedOut(WITH_TIMEOUT));
  }

  override close(): void {
    super.close();
    const timer = this.#timer;
    if (deferred.at(-1) === this.#arm) deferred.pop();
    // A coroutine's call can end outside any task.
    else if (tasks.running === undefined) timer?.disarm();
    else if (timer !== undefined) deferred.push(() => timer.disarm());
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
      own.start();
      return fn();
    });
    // A body that has caught its ForcedUnwind did not finish in time, whatever it returns.
    if (own.interruption === undefined || own.interruption.count === 0) return value;
    own.interruption.excuse(value);
  } catch (error) {
    if (!own.interruption?.explains(error)) throw error;
  }
  // An order to unwind further that has come meanwhile outranks this one.
  throwIfInterrupted(taskToPark(WITH_TIMEOUT));
  throw withUserFrames((own.interruption as Interruption).reason as Error);
}
