// Where every kind of posting comes in: checks, admission, and the life of the pools.
import type { ResourceLimits, TransferListItem } from 'node:worker_threads';
import { checkInteger, checkOptions, invalidArgument, wrongType } from '../check.js';
import { StackfulError } from '../errors.js';
import { abortError, optionalSignal, unwatchSignal, watchSignal } from '../task/abort.js';
import { rankOf } from '../task/spawn.js';
import { Job, type Outlet, type Placement } from './pool/job.js';
import { closedError, Ledger } from './pool/ledger.js';
import { Pool } from './pool/pool.js';
import type { PostOptions } from './types.js';
import type { Call } from './wire/messages.js';
import { type Payload, pack } from './wire/payload.js';

/** Checked options. */
export interface Terms extends Placement {
  readonly transfer: readonly TransferListItem[] | undefined;
}

export function checkName(argument: string, name: unknown): string {
  if (typeof name !== 'string') throw wrongType(argument, 'the name of an exported function', name);
  return name;
}

export function checkArgs(args: unknown): readonly unknown[] {
  if (args !== undefined && !Array.isArray(args)) throw wrongType('args', "an array of the job's arguments", args);
  return args ?? [];
}

export function aborted(signal: AbortSignal): Error {
  return abortError('The job was aborted', signal.reason);
}

export class Desk {
  readonly ledger = new Ledger();
  readonly pool: Pool;
  readonly ioPool: Pool;
  readonly #maxQueued: number;

  constructor(module: string, threads: number, ioThreads: number, maxQueued: number, limits: ResourceLimits) {
    this.#maxQueued = maxQueued;
    this.pool = new Pool(threads, module, limits, this.ledger);
    this.ioPool = new Pool(ioThreads, module, limits, this.ledger);
    this.pool.fill();
  }

  terms(options: PostOptions | undefined, pool = this.pool): Terms {
    checkOptions(options);
    const { queue, priority: name, signal, transfer } = options ?? {};
    if (pool.threads.length === 0) throw invalidArgument('postIo needs "ioThreads" to be at least 1', RangeError);
    if (queue !== undefined) checkInteger('queue', queue, 0, pool.threads.length - 1);
    const priority = rankOf(name);
    if (transfer !== undefined && !Array.isArray(transfer)) throw wrongType('transfer', 'an array', transfer);
    return { pool, queue, priority, signal: optionalSignal(signal), transfer };
  }

  /** Throws unless new work may come in. */
  admit({ signal }: Terms): void {
    const { ledger } = this;
    if (ledger.closing) throw closedError();
    if (signal?.aborted) throw aborted(signal);
    if (ledger.queued < this.#maxQueued) return;
    this.pool.sweep(false);
    this.ioPool.sweep(false);
    if (ledger.queued < this.#maxQueued) return;
    throw new StackfulError(
      'ERR_STACKFUL_QUEUE_FULL',
      `The queue is full: ${ledger.queued} jobs are waiting to start. Wait for some to end, or raise "maxQueued"`,
    );
  }

  /** Makes a job that is held until its pool is told to release it. If it throws, there is no job. */
  accept(name: string, payload: Payload, terms: Terms, outlet: Outlet): Job {
    const { pool, signal } = terms;
    if (this.ledger.closed) throw closedError();
    if (signal?.aborted) throw aborted(signal);
    const job = new Job(name, payload, terms, outlet);
    if (signal !== undefined) {
      const cancel = (): void => pool.cancel(job, aborted(signal), signal.reason);
      watchSignal(signal, cancel);
      job.forgetSignal = () => unwatchSignal(signal, cancel);
    }
    pool.accept(job);
    return job;
  }

  /** Runs a job of work that has been admitted. */
  start(call: Call, terms: Terms, outlet: Outlet): Job {
    const job = this.accept(call[0], pack(call, terms.transfer), terms, outlet);
    terms.pool.release(job);
    return job;
  }

  async close(): Promise<void> {
    const { ledger } = this;
    ledger.closing = true;
    ledger.hold(1);
    for (const job of ledger.jobs) job.outlet.notice?.();
    await ledger.drain();
    await this.#stop();
    ledger.dispose();
  }

  /** Rejects every job, and stops the threads wherever they are. */
  abandon(): void {
    // Newest first, so that ending one releases none that is about to be ended too.
    for (const job of [...this.ledger.jobs].reverse()) {
      job.placement.pool.cancel(job, closedError(`The dispatcher was closed before job "${job.name}" ended`));
    }
    this.#stop();
  }

  #stop(): Promise<unknown> {
    this.ledger.closed = true;
    return Promise.all([this.pool.stop(), this.ioPool.stop()]);
  }
}
