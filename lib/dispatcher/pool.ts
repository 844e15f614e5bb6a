// A set of threads, and the path of a job through them.
import { MessagePort, type TransferListItem } from 'node:worker_threads';
import { StackfulError } from '../errors.js';
import { abortError, unwatchSignal, watchSignal } from '../task/abort.js';
import { levelOf } from '../task/spawn.js';
import {
  deserialize,
  discard,
  isPrimitive,
  notCloneable,
  type Parcel,
  type Payload,
  reasonOf,
  unwrap,
} from './clone.js';
import { type ErrorRecord, Order, Report, recordError, reviveError, type ToPool } from './protocol.js';
import { allocate, type Entry, HandOver, JobState, QueueWriter, queueOffsets, ThreadWord } from './queue.js';
import { type Exit, Thread, type ThreadEvents, type WorkerConfig } from './thread.js';

/** How long a thread has to start a job whose payload it was sent, before another may ask for a copy too. */
const RESERVATION_MS = 20;
/** How long a cancelled job's promise waits for a thread that does not answer. */
const CANCEL_MS = 250;
/** How long a thread may stay silent about a job that has timed out, before it is replaced. */
const SILENCE_MS = 1000;
/** How many workers in a row may fail to get going before that is taken to be for good. */
const ATTEMPTS = 3;
/** What one counts for that seems to have been terminated. A preloaded module that exits looks the same. */
const TERMINATED_WEIGHT = 1 / 8;

/** Options that have been checked. */
export interface JobOptions {
  readonly pool: Pool;
  readonly queue: number | undefined;
  /** An index into `PRIORITIES`. */
  readonly priority: number;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly transfer: readonly TransferListItem[] | undefined;
}

export interface JobListener {
  resolve(value: unknown): void;
  /** May come before `ended`, and more than once. The first outcome counts. */
  reject(error: unknown): void;
  item?(value: unknown): void;
  /** The job has been told to stop, or the dispatcher has begun to close. */
  notice?(): void;
  /** The job is over for certain: it has left its thread, or will never reach one. */
  ended?(): void;
}

export class Job implements Entry {
  state = JobState.Held;
  writer: QueueWriter<Job> | undefined = undefined;
  position = 0;
  thread: Thread | undefined = undefined;
  /** Set once it has been told to stop. */
  cancelled: { error: unknown; isAnswered: boolean; timer: NodeJS.Timeout } | undefined = undefined;
  /** Whether it has been rejected while its async code runs on. */
  isDetached = false;
  timeoutTimer: NodeJS.Timeout | undefined = undefined;

  constructor(
    readonly id: number,
    readonly name: string,
    public payload: Payload | undefined,
    readonly options: JobOptions,
    readonly listener: JobListener,
  ) {}
}

/** What a dispatcher has accepted and not finished. It keeps the process alive while somebody waits for that. */
export class PendingWork {
  open = 0;
  queued = 0;
  failed = 0;
  /** The open jobs that wait for a stream's reader, and those that are detached. */
  stalled = 0;
  detached = 0;
  /** Once set, no new work is accepted. */
  isClosing = false;
  /** Once set, the later steps of accepted work are refused too. */
  isClosed = false;
  readonly #whenDrained: (() => void)[] = [];
  readonly keepAlive = setInterval(() => {}, 2 ** 30).unref();

  count(key: 'open' | 'stalled' | 'detached', change: number): void {
    this[key] += change;
    if (this.open === 0) for (const resolve of this.#whenDrained.splice(0)) resolve();
    if (this.open > this.stalled + (this.#whenDrained.length > 0 ? 0 : this.detached)) this.keepAlive.ref();
    else this.keepAlive.unref();
  }

  /** Counts work of several jobs as open until its promise has settled, gaps between the jobs included. */
  track<T>(work: Promise<T>): Promise<T> {
    this.count('open', 1);
    return new Promise((resolve, reject) => work.then(resolve, reject).then(() => this.count('open', -1)));
  }

  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#whenDrained.push(resolve);
      this.count('open', 0);
    });
  }
}

export const aborted = (signal: AbortSignal): Error => abortError('The job was aborted', signal.reason);

function workerExit({ code, error }: Exit, activity: string): StackfulError {
  const how = error === undefined ? `exited with code ${code}` : 'died';
  const message = `A worker thread ${how} while ${activity}${reasonOf(error)}`;
  return new StackfulError('ERR_STACKFUL_WORKER_EXIT', message, error === undefined ? undefined : { cause: error });
}

export class Pool {
  readonly threads: Thread[];
  /** All that have not ended, oldest first. */
  readonly jobs = new Map<number, Job>();
  /** By priority level: first those of the unpinned jobs, and then each thread's. */
  readonly #writers: QueueWriter<Job>[][];
  readonly #bySignal = new Map<AbortSignal, { readonly jobs: Set<Job>; readonly onAbort: () => void }>();
  #lastId = 0;
  #hasVacancy = true;

  constructor(
    size: number,
    readonly config: WorkerConfig,
    readonly pending: PendingWork,
  ) {
    const memory = allocate(size);
    const events: ThreadEvents = {
      message: (thread, message) => this.#receive(thread, message),
      unreadable: (thread, error) => this.#unreadable(thread, error),
      exited: (thread, exit) => this.#exited(thread, exit),
    };
    this.threads = Array.from({ length: size }, (_, index) => new Thread(index, size, memory, events));
    const onStarted = (job: Job, index: number): void => this.#started(job, this.threads[index] as Thread);
    const writersFor = (readers: Thread[], owner?: number) =>
      queueOffsets(size, owner).map((start) => new QueueWriter(memory, start, readers, onStarted));
    this.#writers = [writersFor(this.threads), ...this.threads.map((thread) => writersFor([thread], thread.index))];
  }

  /** Starts a worker in every place that has none. Returns the error if one could not be created. */
  fill(): unknown {
    if (!this.#hasVacancy || this.pending.isClosed) return undefined;
    this.#hasVacancy = false;
    return this.threads.map((thread) => thread.isVacant && thread.start(this.config)).find(Boolean);
  }

  /** Makes a job that is held until `release`. From here it is counted, and it will end exactly once. */
  accept(name: string, payload: Payload, options: JobOptions, listener: JobListener): Job {
    const job = new Job(++this.#lastId, name, payload, options, listener);
    if (options.signal !== undefined) this.#watch(options.signal).add(job);
    this.jobs.set(job.id, job);
    this.#countQueued(job, 1);
    this.pending.count('open', 1);
    return job;
  }

  /** Lets the threads have an accepted job. */
  release(job: Job): void {
    const { queue = -1, priority } = job.options;
    job.writer = this.#writers[queue + 1]?.[levelOf(priority)] as QueueWriter<Job>;
    job.writer.add(job);
    this.fill();
    // Posting large arguments takes long, and a loop of such posts would leave the threads without work.
    if (typeof job.payload === 'object') for (const thread of this.threads) this.#handOver(thread);
  }

  /** Makes the job reject with `error`: at once if it has not started, or else once it has unwound. */
  cancel(job: Job, error: unknown, reason: unknown = error): void {
    if (job.state === JobState.Ended || job.cancelled !== undefined || this.#refuse(job, error)) return;
    job.cancelled = { error, isAnswered: false, timer: setTimeout(() => job.listener.reject(error), CANCEL_MS) };
    job.thread?.send([Order.Cancel, job.id, recordError(reason)]);
    job.listener.notice?.();
  }

  /** Brings the counts up to date. */
  sweep(whole: boolean): void {
    for (const writers of this.#writers) for (const writer of writers) writer.sweep(whole);
  }

  #watch(signal: AbortSignal): Set<Job> {
    let watch = this.#bySignal.get(signal);
    if (watch === undefined) {
      const jobs = new Set<Job>();
      const onAbort = (): void => {
        // Making the errors is slow, so first every job is put out of the threads' reach.
        for (const job of jobs) if (job.state === JobState.Offered) job.writer?.withdraw(job);
        for (const job of jobs) this.cancel(job, aborted(signal), signal.reason);
      };
      watchSignal(signal, onAbort);
      watch = { jobs, onAbort };
      this.#bySignal.set(signal, watch);
    }
    return watch.jobs;
  }

  #unwatch(signal: AbortSignal, job: Job): void {
    const watch = this.#bySignal.get(signal);
    if (!watch?.jobs.delete(job) || watch.jobs.size > 0) return;
    this.#bySignal.delete(signal);
    unwatchSignal(signal, watch.onAbort);
  }

  /** Cancels a job whose time is up, and replaces its thread if that falls silent before the job has ended. */
  #timeOut(job: Job, thread: Thread): void {
    // If it is this thread that was busy, the answer may be here already.
    thread.readMessages();
    if (job.state === JobState.Ended) return;
    const message = `Job "${job.name}" timed out after ${job.options.timeout} ms`;
    this.cancel(job, new StackfulError('ERR_STACKFUL_TIMEOUT', message));
    const check = (): void => {
      thread.readMessages();
      if (job.state === JobState.Ended || job.cancelled === undefined) return;
      if (job.cancelled.isAnswered) {
        job.cancelled.isAnswered = false;
        thread.send([Order.Cancel, job.id, recordError(undefined)]);
        job.timeoutTimer = setTimeout(check, SILENCE_MS).unref();
      } else {
        thread.stop(new StackfulError('ERR_STACKFUL_TIMEOUT', `${message}, and its thread did not answer`));
      }
    };
    job.timeoutTimer = setTimeout(check, SILENCE_MS).unref();
  }

  #countQueued(job: Job, change: number): void {
    const { queue } = job.options;
    this.pending.queued += change;
    if (queue !== undefined) (this.threads[queue] as Thread).counts.queued += change;
  }

  #started(job: Job, thread: Thread): void {
    this.#countQueued(job, -1);
    job.state = JobState.Started;
    job.thread = thread;
    // A port is let go of only when it has been sent, or the job has ended.
    if (!(job.payload instanceof MessagePort)) job.payload = undefined;
    thread.counts.running++;
    thread.hasWorked = true;
  }

  /** The job that `thread` speaks of, which it has therefore started. */
  #jobOn(thread: Thread, id: number): Job | undefined {
    const job = this.jobs.get(id);
    if (job?.state === JobState.Offered) this.#started(job, thread);
    return job;
  }

  /** Ends a job with `error`, unless it has started. */
  #refuse(job: Job, error: unknown): boolean {
    if (job.state === JobState.Offered) job.writer?.withdraw(job);
    if (job.state !== JobState.Held) return false;
    this.#end(job, false, error);
    return true;
  }

  #end(job: Job, hasReturned: boolean, outcome: unknown): void {
    const { thread, cancelled, listener, options } = job;
    const hasFailed = !hasReturned || cancelled !== undefined;
    if (thread === undefined) {
      this.#countQueued(job, -1);
    } else {
      thread.counts.running--;
      thread.counts[hasFailed ? 'failed' : 'finished']++;
    }
    job.state = JobState.Ended;
    discard(job.payload);
    job.payload = undefined;
    if (options.signal !== undefined) this.#unwatch(options.signal, job);
    clearTimeout(cancelled?.timer);
    clearTimeout(job.timeoutTimer);
    this.jobs.delete(job.id);
    if (hasFailed) {
      this.pending.failed++;
      listener.reject(hasReturned ? cancelled?.error : outcome);
    } else {
      listener.resolve(outcome);
    }
    job.writer?.refill();
    listener.ended?.();
    if (job.isDetached) this.pending.count('detached', -1);
    this.pending.count('open', -1);
  }

  #receive(thread: Thread, message: ToPool): void {
    if (typeof message === 'number') {
      thread.subject = message;
      thread.outline = undefined;
    } else if (message.length > 1) {
      const job = this.#jobOn(thread, message[1] as number);
      if (job !== undefined) this.#hear(thread, job, message[0], message[2]);
    } else if (message[0] === Report.Fetch) {
      this.#handOver(thread);
    } else if (message[0] === Report.Refill) {
      for (const index of [0, thread.index + 1]) for (const writer of this.#writers[index] ?? []) writer.refill();
    } else {
      this.#setFlushing(thread, message[0] === Report.Flushing);
    }
  }

  #hear(thread: Thread, job: Job, report: Report, body: unknown): void {
    const { cancelled } = job;
    switch (report) {
      case Report.Returned:
      case Report.Item: {
        const parcel = isPrimitive(body) ? undefined : (body as Parcel);
        const value = parcel === undefined ? body : unwrap(parcel);
        if (cancelled !== undefined) discard(parcel);
        if (report === Report.Returned) this.#end(job, true, value);
        else if (cancelled === undefined) job.listener.item?.(value);
        return;
      }
      case Report.Outline:
        thread.outline = body as ErrorRecord;
        return;
      case Report.Threw:
      case Report.Cancelled:
        this.#end(job, false, report === Report.Threw ? reviveError(body as ErrorRecord) : cancelled?.error);
        return;
      case Report.Started:
        job.timeoutTimer = setTimeout(() => this.#timeOut(job, thread), job.options.timeout).unref();
        return;
      case Report.Cancelling:
        clearTimeout(cancelled?.timer);
        if (cancelled !== undefined) cancelled.isAnswered = true;
        return;
      case Report.Detached:
        job.isDetached = true;
        job.listener.reject(body === undefined ? cancelled?.error : reviveError(body as ErrorRecord));
        this.pending.count('detached', 1);
    }
  }

  #unreadable(thread: Thread, cause: unknown): void {
    const { subject, outline } = thread;
    const job = this.#jobOn(thread, Math.abs(subject));
    if (job === undefined) return;
    const error = outline ? reviveError(outline) : notCloneable(`What job "${job.name}" sent back`, cause);
    if (subject < 0) this.cancel(job, error);
    else this.#end(job, false, error);
  }

  /** A worker's console output is lost if the process ends first, so it counts as work. */
  #setFlushing(thread: Thread, isFlushing: boolean): void {
    if (thread.isFlushing === isFlushing) return;
    thread.isFlushing = isFlushing;
    this.pending.count('open', isFlushing ? 1 : -1);
  }

  /** Answers a thread's request for a payload, if it has one. A thread asks at most once for each job. */
  #handOver(thread: Thread): void {
    const request = Atomics.load(thread.words, ThreadWord.HandOver);
    if ((request !== HandOver.Blocked && request !== HandOver.Asked) || !thread.isAlive) return;
    const job = this.jobs.get(thread.wanted[0] as number);
    let answer = HandOver.Gone;
    try {
      if (job?.state === JobState.Offered && !job.options.signal?.aborted) answer = this.#sendPayload(thread, job);
    } catch (cause) {
      const error = notCloneable(`The arguments of job "${job?.name}"`, cause);
      if (job !== undefined && !this.#refuse(job, error) && job.thread === thread) this.#end(job, false, error);
    }
    thread.answer(answer);
  }

  #sendPayload(thread: Thread, job: Job): HandOver {
    const writer = job.writer as QueueWriter<Job>;
    // A port can be sent only once, so only to a thread that nothing can keep from starting the job.
    if (job.payload instanceof MessagePort) {
      const was = Atomics.compareExchange(thread.words, ThreadWord.HandOver, HandOver.Blocked, HandOver.Moving);
      if (was !== HandOver.Blocked) job.payload = deserialize(job.payload);
    }
    const payload = job.payload as Exclude<Payload, string>;
    const transfer = payload instanceof MessagePort ? [payload] : payload.transfer;
    if (transfer.length > 0 && !writer.assign(job, thread.index)) return HandOver.Gone;
    thread.sendPayload(payload, transfer);
    if (transfer.length > 0) {
      discard(payload);
      job.payload = undefined;
      writer.refill();
      return HandOver.Moved;
    }
    if (job.options.queue === undefined && this.threads.length > 1) {
      clearTimeout(thread.reopenTimer);
      thread.reopenTimer = setTimeout(() => writer.reopen(job), RESERVATION_MS).unref();
    }
    return HandOver.Copied;
  }

  #exited(thread: Thread, exit: Exit): void {
    // The worker is gone, so its marks in the queues are final.
    this.sweep(true);
    const wanted = this.jobs.get(thread.wanted[0] as number);
    wanted?.writer?.reopen(wanted);
    const { hasWorked } = thread;
    const lost = [...this.jobs.values()].filter((job) => job.thread === thread);
    for (const job of lost) {
      this.#end(job, false, job.cancelled?.error ?? workerExit(exit, `running job "${job.name}"`));
    }
    this.#setFlushing(thread, false);
    for (const writer of this.#writers.flat()) writer.refill();
    if (this.pending.isClosed) return;
    if (hasWorked && lost.length === 0 && exit.error !== undefined) process.emitWarning(workerExit(exit, 'idle'));

    thread.falseStarts = hasWorked ? 0 : thread.falseStarts + (exit.hasQuit ? 1 : TERMINATED_WEIGHT);
    if (thread.falseStarts < ATTEMPTS) {
      if (thread.isVacant) thread.start(this.config);
      return;
    }
    // The jobs that no other thread can take fail. The next job that is released tries this thread again.
    this.#hasVacancy = true;
    const isLast = this.threads.every((other) => other.falseStarts >= ATTEMPTS && !other.hasWorked);
    for (const job of [...this.jobs.values()]) {
      const { queue } = job.options;
      if (job.writer === undefined || (queue === undefined ? !isLast : queue !== thread.index)) continue;
      this.#refuse(job, workerExit(exit, `loading ${this.config.module}`));
    }
  }
}
