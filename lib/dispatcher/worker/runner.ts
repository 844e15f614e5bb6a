// Runs the jobs that this thread has taken.
import { invalidArgument } from '../../check.js';
import { iterate } from '../../task/iterate.js';
import type { TaskRecord } from '../../task/record.js';
import { Ending } from '../../task/record.js';
import type { Priority } from '../../task/spawn.js';
import { wait } from '../../task/wait.js';
import { releaseLocksOf } from '../shared/lock.js';
import { type ErrorRecord, reviveError } from '../wire/error-record.js';
import { Mode, Report } from '../wire/messages.js';
import { type Payload, unpack } from '../wire/payload.js';
import { runBatch } from './batch.js';
import type { FindJob } from './module.js';
import type { Outbox } from './outbox.js';

export class RunningJob {
  name = '';
  /** Whether the pool cancelled it. */
  cancelled = false;
  /** The error of a batch's helper, for which the job is being unwound. */
  failure: { error: unknown } | undefined = undefined;
  /** How many more items a stream may send. */
  credit = 0;
  onCredit: (() => void) | undefined = undefined;

  constructor(
    readonly id: number,
    readonly task: TaskRecord,
    readonly priority: Priority,
  ) {}

  fail(error: unknown): void {
    this.failure ??= { error };
    this.task.cancel(error);
  }
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';

export class Runner {
  readonly #jobs = new Map<number, RunningJob>();

  constructor(
    readonly findJob: FindJob,
    readonly outbox: Outbox,
    readonly onPromise: () => void,
  ) {}

  get load(): number {
    return this.#jobs.size;
  }

  begin(id: number, task: TaskRecord, priority: Priority): RunningJob {
    const job = new RunningJob(id, task, priority);
    this.#jobs.set(id, job);
    return job;
  }

  /** The body of the job's task. */
  run(job: RunningJob, payload: Payload): unknown {
    const [name, mode, args] = unpack(payload);
    job.name = name;
    return this.#perform(job, mode, args);
  }

  /** Reports a job whose task has ended. */
  end({ id, name, task, cancelled, failure }: RunningJob): void {
    const { ending, value } = task.result;
    this.#jobs.delete(id);
    releaseLocksOf(task);
    this.outbox.keepOutput();
    if (failure !== undefined) {
      this.outbox.threw(id, failure.error);
    } else if (cancelled && ending === Ending.Cancelled) {
      this.outbox.send([Report.Cancelled, id]);
    } else if (ending !== Ending.Returned) {
      this.outbox.threw(id, value);
    } else {
      try {
        this.outbox.value(Report.Returned, id, name, value);
      } catch (error) {
        this.outbox.threw(id, error);
      }
    }
  }

  cancel(id: number, reason: ErrorRecord): void {
    const job = this.#jobs.get(id);
    this.outbox.send([job === undefined ? Report.Cancelled : Report.Cancelling, id]);
    if (job === undefined) return;
    job.cancelled = true;
    job.task.cancel(reviveError(reason));
  }

  credit(id: number, items: number): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    job.credit += items;
    job.onCredit?.();
  }

  #perform(job: RunningJob, mode: Mode, args: readonly unknown[]): unknown {
    const fn = this.findJob(job.name);
    const call = (...values: unknown[]): unknown => {
      const result = fn(...values);
      if (!isThenable(result)) return result;
      this.onPromise();
      return wait(result);
    };
    switch (mode) {
      case Mode.Call:
        return call(...args);
      case Mode.Recover:
        return call(reviveError(args[0] as ErrorRecord));
      case Mode.Stream:
        job.credit = args[0] as number;
        return this.#stream(job, call(...args.slice(1)));
      default:
        return runBatch(job, mode, call, args);
    }
  }

  #stream(job: RunningJob, source: unknown): void {
    const object = Object(source);
    if (!(Symbol.asyncIterator in object || Symbol.iterator in object)) {
      throw invalidArgument(`Job "${job.name}" must return an iterable to be streamed; use post for a single result`);
    }
    for (const item of Symbol.asyncIterator in object ? iterate(object) : object) {
      this.outbox.value(Report.Item, job.id, job.name, isThenable(item) ? wait(item) : item);
      if (--job.credit > 0) continue;
      wait(
        new Promise<void>((resolve) => {
          job.onCredit = resolve;
        }),
      );
    }
  }
}
