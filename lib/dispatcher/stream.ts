// The reading end of a streamed job. The job may send only as many items as the reader has given it credit for.

import { checkInteger } from '../check.js';
import { inspectAs } from '../inspect.js';
import { Ring } from '../sync/ring.js';
import { type Admission, checkArgs, checkName, closedError, UNWANTED_MS } from './admission.js';
import { aborted, type Job } from './pool.js';
import { Mode, Order } from './protocol.js';
import type { StreamOptions } from './types.js';

type End = { error: unknown } | 'done';

/** Starts the job at once. If it is refused, that error comes out of the first read, as the job's would. */
export class JobStream implements AsyncIterableIterator<unknown> {
  readonly #admission: Admission;
  readonly #job: Job | undefined;
  readonly #window: number = 0;
  #items = new Ring<unknown>();
  /** Items read since credit was last given. */
  #consumed = 0;
  /** What comes after the items, once that is known. */
  #end: End | undefined;
  /** Whether the reader has left, or has been told of the end. */
  #isOver = false;
  /** Whether the job waits for the reader, and so does not keep the process alive. */
  #isStalled = false;
  #unreadTimer: NodeJS.Timeout | undefined;
  readonly #onChange: (() => void)[] = [];
  /** Reads are answered one at a time, in order. */
  #lastRead: Promise<unknown> = Promise.resolve();

  constructor(admission: Admission, name: unknown, args: unknown, options: StreamOptions | undefined) {
    this.#admission = admission;
    const endWith = (end: End): void => {
      this.#end ??= end;
      this.#changed();
    };
    try {
      const [job, list, checked] = [checkName('name', name), checkArgs(args), admission.check(options)];
      const { highWaterMark = 16 } = options ?? {};
      this.#window = checkInteger('highWaterMark', highWaterMark, 1);
      admission.admit(checked);
      this.#job = admission.start([job, Mode.Stream, [this.#window, ...list]], checked, {
        item: (item) => {
          this.#items.push(item);
          this.#changed();
        },
        resolve: () => endWith('done'),
        reject: (error) => endWith({ error }),
        notice: () => this.#changed(),
      });
    } catch (error) {
      endWith({ error });
    }
  }

  next(): Promise<IteratorResult<unknown, undefined>> {
    const read = () => this.#read();
    const result = this.#lastRead.then(read, read);
    this.#lastRead = result;
    return result;
  }

  /** Unwinds the job and waits for that. Unlike a generator's, it does not wait for the reads before it. */
  async return(): Promise<IteratorResult<unknown, undefined>> {
    const job = this.#isOver || this.#end !== undefined ? undefined : this.#job;
    this.#isOver = true;
    this.#items = new Ring();
    if (job !== undefined) {
      const left = closedError('The reader has left the stream');
      job.options.pool.cancel(job, left);
      while (this.#end === undefined) await this.#change();
      // Any other error comes from the job's `finally` blocks.
      const { error } = Object(this.#end);
      if (error !== undefined && error !== left && error !== job.cancelled?.error) throw error;
    }
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  static {
    inspectAs(JobStream.prototype, 'JobStream', (stream) => ({
      job: stream.#job?.name,
      state: stream.#end === undefined ? 'open' : stream.#end === 'done' ? 'ended' : 'failed',
      buffered: stream.#items.size,
    }));
  }

  async #read(): Promise<IteratorResult<unknown, undefined>> {
    const signal = this.#job?.options.signal;
    while (!this.#isOver) {
      if (!signal?.aborted && this.#items.size > 0) return { done: false, value: this.#take() };
      if (this.#end === undefined) {
        await this.#change();
      } else {
        this.#isOver = true;
        if (this.#end !== 'done') throw this.#end.error;
        if (signal?.aborted && this.#items.size > 0) throw aborted(signal);
      }
    }
    return { done: true, value: undefined };
  }

  #take(): unknown {
    const item = this.#items.shift();
    if (++this.#consumed * 2 >= this.#window && this.#end === undefined) {
      this.#job?.thread?.send([Order.Credit, this.#job.id, this.#consumed]);
      this.#consumed = 0;
    }
    this.#changed();
    return item;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => this.#onChange.push(resolve));
  }

  #changed(): void {
    const { pending } = this.#admission;
    const job = this.#job;
    const isLive = job !== undefined && this.#end === undefined && job.cancelled === undefined;
    const isStalled = isLive && this.#items.size + this.#consumed >= this.#window;
    if (isStalled !== this.#isStalled) pending.count('stalled', isStalled ? 1 : -1);
    this.#isStalled = isStalled;
    clearTimeout(this.#unreadTimer);
    if (isStalled && pending.isClosing) {
      const unread = `The dispatcher was closed while nobody read the stream of job "${job.name}"`;
      this.#unreadTimer = setTimeout(() => job.options.pool.cancel(job, closedError(unread)), UNWANTED_MS);
    }
    for (const resolve of this.#onChange.splice(0)) resolve();
  }
}
