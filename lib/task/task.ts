import { invalidArgument } from '../check.js';
import { StackfulError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { withWaiterFrames } from '../stack-trace.js';
import { block } from './block.js';
import { toDeadline, type WaitOptions } from './deadline.js';
import { parkableTask, taskToPark } from './outside.js';
import { Ending, ignore, Phase, TaskRecord, tasks } from './record.js';
import { Outcome } from './wait-queue.js';

export type TaskState = 'staged' | 'pending' | 'active' | 'suspended' | 'terminated';

/** @internal */
export function stateOf({ phase, outcome }: TaskRecord): TaskState {
  if (phase === Phase.Parked) return outcome === Outcome.Waiting ? 'suspended' : 'pending';
  if (phase === Phase.Staged) return 'staged';
  return phase === Phase.Active ? 'active' : 'terminated';
}

/** @internal */
export function waitsForItself(task: TaskRecord): StackfulError {
  return new StackfulError('ERR_STACKFUL_DEADLOCK', `The ${task.label} cannot wait for itself. Return from its body`);
}

/** A function that runs on the event loop and can wait at any call depth. `spawn` makes one. */
export class Task<T = unknown> implements Promise<T> {
  readonly #record: TaskRecord;

  private constructor(record: unknown) {
    if (!(record instanceof TaskRecord)) throw invalidArgument('A Task cannot be constructed. Call spawn(body)');
    this.#record = record;
    record.handle = this;
  }

  /** The running task. */
  static get current(): Task<unknown> | undefined {
    const task = tasks.running;
    return (task?.routine === undefined ? task : parkableTask())?.handle as Task | undefined;
  }

  get id(): number {
    return this.#record.id;
  }

  get name(): string | undefined {
    return this.#record.name;
  }

  get state(): TaskState {
    return stateOf(this.#record);
  }

  /** Aborts when the task is cancelled. Pass it to the work that the task waits for. */
  get signal(): AbortSignal {
    return this.#record.signal;
  }

  /** A native promise of its result, for code that takes no other thenable. */
  get promise(): Promise<T> {
    return this.#record.promise as Promise<T>;
  }

  /** Parks the running task until this one has ended. Returns its value, or throws its error. */
  join(options?: WaitOptions): T {
    const record = this.#record;
    const deadline = toDeadline('Task.join()', options);
    if (record === tasks.running) throw waitsForItself(record);
    if (record.phase !== Phase.Terminated) {
      block(taskToPark('Task.join()'), 'Task.join()', record.joiners, deadline);
    }
    if (record.ending === Ending.Returned) return record.value as T;
    // The failure now counts as handled.
    record.extras?.promise?.catch(ignore);
    throw withWaiterFrames(record.value, record, `Task.join() of ${record.label}`);
  }

  /** Unwinds the task where it waits, or next does. It then rejects with an `AbortError` whose `cause` is `reason`. */
  cancel(reason?: unknown): void {
    this.#record.cancel(reason);
  }

  /** Ends the task's `park`, or else its next one. */
  wake(): void {
    this.#record.wake();
  }

  // biome-ignore lint/suspicious/noThenProperty: a task is meant to be awaited
  then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.promise.then(onValue, onError);
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.then(undefined, onError);
  }

  finally(onEnd?: (() => void) | null): Promise<T> {
    return this.promise.finally(onEnd);
  }

  get [Symbol.toStringTag](): string {
    return 'Task';
  }

  static {
    inspectAs(Task.prototype, 'Task', (task) => {
      const { id, name, state } = task;
      const { phase, what, ending, value, cancellation } = task.#record;
      return {
        id,
        name,
        state,
        waitsIn: phase === Phase.Parked ? what : undefined,
        cancelled: cancellation === undefined ? undefined : true,
        value: ending === Ending.Returned ? value : undefined,
        error: ending === Ending.Failed ? value : undefined,
      };
    });
  }
}

/** @internal */
export const TaskHandle = Task as unknown as new <T>(record: TaskRecord) => Task<T>;
