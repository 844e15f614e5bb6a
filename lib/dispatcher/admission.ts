// Where every kind of posting comes in: checking its options, letting it in, and closing.
import { checkInteger, checkOptions, invalidArgument, outOfRange, wrongType } from '../check.js';
import { StackfulError } from '../errors.js';
import { optionalSignal } from '../task/abort.js';
import { checkDuration } from '../task/deadline.js';
import { rankOf } from '../task/spawn.js';
import { type Call, discard, pack } from './clone.js';
import { aborted, type Job, type JobListener, type JobOptions, PendingWork, Pool } from './pool.js';
import { Mode } from './protocol.js';
import type { WorkerConfig } from './thread.js';
import type { PostOptions } from './types.js';

/** How long closing waits for work that nobody waits for: a stream that is not read, or a detached job. */
export const UNWANTED_MS = 1000;
/** Node runs a timer with a longer delay at once. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

export function checkName(argument: string, name: unknown): string {
  if (typeof name !== 'string') throw wrongType(argument, 'the name of an exported function', name);
  return name;
}

export function checkArgs(args: unknown): readonly unknown[] {
  if (args !== undefined && !Array.isArray(args)) throw wrongType('args', "an array of the job's arguments", args);
  return args ?? [];
}

export const callOf = (name: unknown, args: unknown): Call => [
  checkName('name', name),
  Mode.Call,
  [...checkArgs(args)],
];

export function closedError(message = 'The dispatcher is closed. Create a new one for more jobs'): StackfulError {
  return new StackfulError('ERR_STACKFUL_CLOSED', message);
}

export class Admission {
  readonly pending = new PendingWork();
  readonly pool: Pool;
  readonly ioPool: Pool;

  constructor(
    config: WorkerConfig,
    threads: number,
    ioThreads: number,
    readonly maxQueued: number,
  ) {
    this.pool = new Pool(threads, config, this.pending);
    this.ioPool = new Pool(ioThreads, config, this.pending);
    const error = this.pool.fill() as NodeJS.ErrnoException | undefined;
    if (error?.code !== 'ERR_WORKER_INVALID_EXEC_ARGV') return;
    this.#stop();
    throw invalidArgument(
      `"execArgv", or NODE_OPTIONS in "env", has a flag that a thread cannot take: ${error.message}`,
    );
  }

  check(options: PostOptions | undefined, pool = this.pool): JobOptions {
    checkOptions(options);
    const { queue, priority, signal, transfer, timeout = Infinity } = options ?? {};
    if (pool.threads.length === 0) throw invalidArgument('postIo needs "ioThreads" to be at least 1', RangeError);
    if (queue !== undefined) checkInteger('queue', queue, 0, pool.threads.length - 1);
    if (transfer !== undefined && !Array.isArray(transfer)) throw wrongType('transfer', 'an array', transfer);
    if (checkDuration('timeout', timeout) > LONGEST_TIMEOUT && timeout !== Infinity) {
      throw outOfRange('timeout', `from 0 to ${LONGEST_TIMEOUT}, or Infinity`, timeout);
    }
    return { pool, queue, priority: rankOf(priority), signal: optionalSignal(signal), timeout, transfer };
  }

  /** Throws unless new work may come in. */
  admit({ signal }: JobOptions): void {
    const { pending } = this;
    if (pending.isClosing) throw closedError();
    if (signal?.aborted) throw aborted(signal);
    if (pending.queued < this.maxQueued) return;
    this.pool.sweep(false);
    this.ioPool.sweep(false);
    if (pending.queued < this.maxQueued) return;
    throw new StackfulError(
      'ERR_STACKFUL_QUEUE_FULL',
      `The queue is full: ${pending.queued} jobs are waiting to start. Wait for some to end, or raise "maxQueued"`,
    );
  }

  /** Makes a job of work that has been admitted, held until its pool releases it. If this throws, there is no job. */
  accept(call: Call, options: JobOptions, listener: JobListener): Job {
    const { pool, signal, transfer } = options;
    const payload = pack(call, transfer);
    // Checked after copying, because a getter among the arguments can abort or close.
    if (!this.pending.isClosed && !signal?.aborted) return pool.accept(call[0], payload, options, listener);
    discard(payload);
    throw this.pending.isClosed ? closedError() : aborted(signal as AbortSignal);
  }

  start(call: Call, options: JobOptions, listener: JobListener): Job {
    const job = this.accept(call, options, listener);
    options.pool.release(job);
    return job;
  }

  async close(): Promise<void> {
    const { pending } = this;
    pending.isClosing = true;
    for (const job of this.#jobs()) job.listener.notice?.();
    let wasUnwanted = false;
    // It also keeps the process alive until the threads have stopped.
    const timer = setInterval(() => {
      if (wasUnwanted) this.abandon();
      wasUnwanted = pending.open === pending.detached;
    }, UNWANTED_MS);
    await pending.drain();
    await this.#stop();
    clearInterval(timer);
  }

  /** Rejects every job, and stops the threads wherever they are. */
  abandon(): void {
    // Newest first, so that ending one releases none that is about to be ended too.
    for (const job of this.#jobs().reverse()) {
      job.options.pool.cancel(job, closedError(`The dispatcher was closed before job "${job.name}" ended`));
    }
    this.#stop();
  }

  #jobs(): Job[] {
    return [...this.pool.jobs.values(), ...this.ioPool.jobs.values()];
  }

  #stop(): Promise<unknown> {
    this.pending.isClosed = true;
    clearInterval(this.pending.keepAlive);
    return Promise.all([...this.pool.threads, ...this.ioPool.threads].map((thread) => thread.stop()));
  }
}
