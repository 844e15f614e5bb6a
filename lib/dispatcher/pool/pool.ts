// A set of threads, and the path of a job through them.
import type { ResourceLimits } from 'node:worker_threads';
import { StackfulError } from '../../errors.js';
import { levelOf } from '../../task/spawn.js';
import { Board } from '../wire/board.js';
import { notCloneable, restore } from '../wire/clone.js';
import { type ErrorRecord, recordError, reviveError } from '../wire/error-record.js';
import { Order, Report, type ToPool } from '../wire/messages.js';
import { type Payload, transferOf } from '../wire/payload.js';
import { Feeder } from './feeder.js';
import { type Job, Stage } from './job.js';
import type { Ledger } from './ledger.js';
import { Thread } from './thread.js';
import { type Death, WorkerLife } from './worker-life.js';

/** How long a thread may sit on a job whose payload it asked for, before the others may have it too. */
const DELIVERY_MS = 20;
/** How long a cancelled job's promise waits for a thread that does not answer. */
const CANCEL_MS = 250;
/** How often a worker may fail to get going, or die receiving one job, before that is taken to be for good. */
const ATTEMPTS = 3;

export class Pool {
  readonly threads: Thread[];
  readonly #board: Board;
  readonly #common: Feeder[];
  readonly #feeders: Feeder[];
  /** The jobs that are offered or started. */
  readonly #jobs = new Map<number, Job>();
  #lastId = 0;
  #vacancies: number;

  constructor(
    size: number,
    readonly module: string,
    readonly resourceLimits: ResourceLimits,
    readonly ledger: Ledger,
  ) {
    this.#board = new Board(size);
    this.#vacancies = size;
    this.#common = this.#feedersOf(undefined, () => {
      for (const thread of this.threads) thread.wake();
    });
    this.threads = this.#board.threadWords.map((words, index) => {
      const thread: Thread = new Thread(
        index,
        words,
        this.#feedersOf(index, () => thread.wake()),
      );
      return thread;
    });
    this.#feeders = [...this.#common, ...this.threads.flatMap((thread) => thread.feeders)];
  }

  /** Starts a worker in every place that has none. */
  fill(): void {
    if (this.#vacancies > 0) for (const thread of this.threads) this.#startWorker(thread);
  }

  /** From here the job is counted, and it will end exactly once. */
  accept(job: Job): void {
    this.#countQueued(job, 1);
    this.ledger.jobs.add(job);
    this.ledger.enter();
  }

  /** Lets the threads have an accepted job. */
  release(job: Job): void {
    const { queue, priority, signal } = job.placement;
    // The job before it was cancelled by the same signal, whose watchers are being called: this job's is to come.
    if (signal?.aborted) return;
    const feeders = queue === undefined ? this.#common : (this.threads[queue] as Thread).feeders;
    job.id = ++this.#lastId;
    (feeders[levelOf(priority)] as Feeder).add(job);
    this.fill();
  }

  /** Makes the job reject with `error`: at once if it has not started, or else once it has unwound. */
  cancel(job: Job, error: unknown, reason: unknown = error): void {
    if (job.stage === Stage.Ended || job.cancelled !== undefined || this.#refuse(job, error)) return;
    job.cancelled = { error, timer: setTimeout(() => job.outlet.reject(error), CANCEL_MS) };
    job.thread?.life?.send([Order.Cancel, job.id, recordError(reason)]);
    job.outlet.notice?.();
  }

  /** Brings the counts up to date. */
  sweep(whole: boolean): void {
    for (const feeder of this.#feeders) feeder.sweep(whole);
  }

  async stop(): Promise<void> {
    await Promise.all(this.threads.map((thread) => thread.life?.stop()));
  }

  #feedersOf(queue: number | undefined, changed: () => void): Feeder[] {
    const offered = (job: Job): void => {
      job.stage = Stage.Offered;
      this.#jobs.set(job.id, job);
    };
    const started = (job: Job, index: number): void => this.#started(job, this.threads[index] as Thread);
    return this.#board.lanes(queue).map((lane) => new Feeder(lane, { offered, started, changed }));
  }

  #startWorker(thread: Thread): void {
    if (thread.life !== undefined || this.ledger.closed) return;
    this.#vacancies--;
    thread.hasWorked = false;
    const setup = { module: this.module, index: thread.index, threads: this.threads.length, board: this.#board.memory };
    thread.life = new WorkerLife(setup, this.resourceLimits, {
      message: (message) => this.#receive(thread, message),
      unreadable: (error) => {
        const job = this.#jobOn(thread, thread.subject);
        if (job !== undefined) this.cancel(job, notCloneable(`What job "${job.name}" sent back`, error));
        // If that was its last message, its thread no longer knows it, and answers by ending it.
      },
      died: (death) => this.#died(thread, death),
    });
  }

  #countQueued(job: Job, change: number): void {
    const { queue } = job.placement;
    this.ledger.queued += change;
    if (queue !== undefined) (this.threads[queue] as Thread).counts.queued += change;
  }

  #started(job: Job, thread: Thread): void {
    this.#countQueued(job, -1);
    job.stage = Stage.Started;
    job.thread = thread;
    job.payload = undefined;
    thread.counts.running++;
    thread.hasWorked = true;
  }

  /** The job that `thread` speaks of, which it has therefore started. */
  #jobOn(thread: Thread, id: number): Job | undefined {
    const job = this.#jobs.get(id);
    if (job?.stage === Stage.Offered) this.#started(job, thread);
    return job;
  }

  /** Ends a job with `error`, unless it has started. */
  #refuse(job: Job, error: unknown): boolean {
    if (job.stage >= Stage.Started || (job.stage === Stage.Offered && !job.feeder?.withdraw(job))) return false;
    this.#end(job, false, error);
    return true;
  }

  #end(job: Job, returned: boolean, outcome: unknown): void {
    const { thread, cancelled, outlet } = job;
    const failed = !returned || cancelled !== undefined;
    if (thread === undefined) {
      this.#countQueued(job, -1);
    } else {
      thread.counts.running--;
      thread.counts[failed ? 'failed' : 'finished']++;
    }
    job.stage = Stage.Ended;
    job.payload = undefined;
    job.forgetSignal?.();
    clearTimeout(cancelled?.timer);
    this.#jobs.delete(job.id);
    this.ledger.jobs.delete(job);
    if (failed) {
      this.ledger.failed++;
      outlet.reject(returned ? cancelled?.error : outcome);
    } else {
      outlet.resolve(outcome);
    }
    job.feeder?.refill();
    outlet.ended?.();
    this.ledger.leave();
  }

  #receive(thread: Thread, message: ToPool): void {
    if (typeof message === 'number') {
      thread.subject = message;
      return;
    }
    switch (message[0]) {
      case Report.Returned:
      case Report.Item:
      case Report.Threw: {
        const job = this.#jobOn(thread, message[1]);
        if (job === undefined) return;
        restore(message[3]);
        if (message[0] === Report.Returned) this.#end(job, true, message[2]);
        else if (message[0] === Report.Threw) this.#end(job, false, reviveError(message[2] as ErrorRecord));
        else if (job.cancelled === undefined) job.outlet.item?.(message[2]);
        return;
      }
      case Report.Cancelling:
        clearTimeout(this.#jobs.get(message[1])?.cancelled?.timer);
        return;
      case Report.Cancelled: {
        const job = this.#jobs.get(message[1]);
        if (job !== undefined) this.#end(job, false, job.cancelled?.error);
        return;
      }
      case Report.Fetch:
        this.#deliver(thread, message[1]);
        return;
      case Report.Unreadable: {
        const job = this.#jobs.get(message[1]);
        const error = reviveError(message[2]);
        if (job !== undefined && !this.#refuse(job, error) && job.thread === thread) this.#end(job, false, error);
        return;
      }
      case Report.Refill:
        for (const feeder of [...this.#common, ...thread.feeders]) feeder.refill();
        return;
      default:
        this.#setFlushing(thread, message[0] === Report.Flushing);
    }
  }

  #setFlushing(thread: Thread, flushing: boolean): void {
    if (thread.flushing === flushing) return;
    thread.flushing = flushing;
    if (flushing) this.ledger.enter();
    else this.ledger.leave();
  }

  #deliver(thread: Thread, id: number): void {
    const { index, life } = thread;
    const job = this.#jobs.get(id);
    const feeder = job?.feeder;
    if (life === undefined || life.isDead) return;
    if (job === undefined || !feeder?.isReserved(job, index)) {
      thread.answer();
      return;
    }
    const payload = job.payload as Payload;
    try {
      thread.answer(payload);
    } catch (error) {
      this.#refuse(job, notCloneable(`The arguments of job "${job.name}"`, error));
      thread.answer();
      return;
    }
    thread.delivery = id;
    clearTimeout(thread.deliveryTimer);
    if (transferOf(payload).length > 0) {
      // What was transferred cannot be sent to another thread.
      feeder.commit(job, index);
    } else if (job.placement.queue === undefined && this.threads.length > 1) {
      thread.deliveryTimer = setTimeout(() => feeder.reopen(job, index), DELIVERY_MS).unref();
    }
  }

  #died(thread: Thread, death: Death): void {
    // The worker is gone, so its marks in the lanes are final.
    this.sweep(true);
    const quit = thread.vacate() || death.error !== undefined;
    this.#vacancies++;
    const { hasWorked, index } = thread;
    const wasIdle = thread.counts.running === 0;
    const jobs = [...this.#jobs.values()];
    let blamed = false;
    for (const job of jobs.filter((job) => job.feeder?.isReserved(job, index))) {
      blamed = job.id === thread.delivery && death.error !== undefined;
      if (blamed && ++job.failedDeliveries >= ATTEMPTS)
        this.#refuse(job, workerExit(death, `receiving job "${job.name}"`));
      else job.feeder?.reopen(job, index);
    }
    for (const job of jobs.filter((job) => job.thread === thread && job.stage === Stage.Started)) {
      this.#end(job, false, job.cancelled?.error ?? workerExit(death, `running job "${job.name}"`));
    }
    this.#setFlushing(thread, false);
    for (const feeder of this.#feeders) feeder.refill();
    if (this.ledger.closed) return;
    if (hasWorked && wasIdle && !blamed && death.error !== undefined) process.emitWarning(workerExit(death, 'idle'));

    if (hasWorked || blamed || !quit) {
      thread.falseStarts = 0;
      this.#startWorker(thread);
    } else if (++thread.falseStarts < ATTEMPTS) {
      this.#startWorker(thread);
    } else {
      this.#giveUp(thread, death);
    }
  }

  /** Fails the jobs that no other thread can take. The next job that is posted tries this thread again. */
  #giveUp(thread: Thread, death: Death): void {
    const alone = this.threads.every((other) => other.falseStarts >= ATTEMPTS && !other.hasWorked);
    for (const job of [...thread.feeders, ...(alone ? this.#common : [])].flatMap((feeder) => feeder.waiting())) {
      this.#refuse(job, workerExit(death, `loading ${this.module}`));
    }
  }
}

function workerExit({ exitCode, error }: Death, activity: string): StackfulError {
  const how = error === undefined ? `exited with code ${exitCode}` : 'died';
  const why = error instanceof Error ? `: ${error.message}` : '';
  return new StackfulError(
    'ERR_STACKFUL_WORKER_EXIT',
    `A worker thread ${how} while ${activity}${why}`,
    error === undefined ? undefined : { cause: error },
  );
}
