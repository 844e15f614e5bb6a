// The reading end of a streamed job. The job may send only as many items as the reader has given it credit for.
import { aborted, type Desk, type Terms } from './desk.js';
import type { Job } from './pool/job.js';
import { closedError } from './pool/ledger.js';
import { Mode, Order } from './wire/messages.js';

/** How long a closing dispatcher waits for a reader whose stream is full. */
const UNREAD_MS = 1000;

/** Collects a job's items until they are read. */
class Inbox<Item> {
  readonly items: Item[] = [];
  /** What comes after the items, once that is known. */
  end: { error: unknown } | 'done' | undefined;
  readonly #job: Job;
  /** Items read since credit was last given. */
  #consumed = 0;
  readonly #onChange: (() => void)[] = [];
  /** Whether the job waits for the reader, and so does not keep the process alive. */
  #stalled = false;
  #unreadTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly desk: Desk,
    name: string,
    args: readonly unknown[],
    readonly terms: Terms,
    readonly window: number,
  ) {
    const endWith = (end: { error: unknown } | 'done'): void => {
      this.end ??= end;
      this.#changed();
    };
    this.#job = desk.start([name, Mode.Stream, [window, ...args]], terms, {
      item: (item) => {
        this.items.push(item as Item);
        this.#changed();
      },
      resolve: () => endWith('done'),
      reject: (error) => endWith({ error }),
      notice: () => this.#changed(),
    });
  }

  change(): Promise<void> {
    return new Promise((resolve) => this.#onChange.push(resolve));
  }

  take(): Item {
    const item = this.items.shift() as Item;
    if (++this.#consumed * 2 >= this.window && this.end === undefined) {
      this.#job.thread?.life?.send([Order.Credit, this.#job.id, this.#consumed]);
      this.#consumed = 0;
    }
    this.#changed();
    return item;
  }

  /** Unwinds the job and waits for that. Throws what its `finally` blocks throw. */
  async leave(): Promise<void> {
    this.items.length = 0;
    if (this.end !== undefined) return;
    const left = closedError('The reader has left the stream');
    this.terms.pool.cancel(this.#job, left);
    while (this.end === undefined) await this.change();
    const { error } = Object(this.end);
    if (error !== undefined && error !== left && error !== this.#job.cancelled?.error) throw error;
  }

  #changed(): void {
    const { ledger } = this.desk;
    const isLive = this.end === undefined && this.#job.cancelled === undefined;
    const stalled = isLive && this.items.length + this.#consumed >= this.window;
    if (stalled !== this.#stalled) ledger.hold(stalled ? -1 : 1);
    this.#stalled = stalled;
    clearTimeout(this.#unreadTimer);
    if (stalled && ledger.closing) {
      const unread = `The dispatcher was closed while nobody read the stream of job "${this.#job.name}"`;
      this.#unreadTimer = setTimeout(() => this.terms.pool.cancel(this.#job, closedError(unread)), UNREAD_MS);
    }
    for (const resolve of this.#onChange.splice(0)) resolve();
  }
}

/** Starts the job now. An error from `prepare` comes out of the first read, as the job's would. */
export class JobStream<Item> implements AsyncIterableIterator<Item> {
  #inbox: Inbox<Item> | undefined;
  #refusal: { error: unknown } | undefined;
  /** Reads are answered one at a time, in order. */
  #lastRead: Promise<unknown> = Promise.resolve();

  constructor(desk: Desk, prepare: () => [name: string, args: readonly unknown[], terms: Terms, window: number]) {
    try {
      this.#inbox = new Inbox(desk, ...prepare());
    } catch (error) {
      this.#refusal = { error };
    }
  }

  next(): Promise<IteratorResult<Item, undefined>> {
    const read = () => this.#read();
    const result = this.#lastRead.then(read, read);
    this.#lastRead = result;
    return result;
  }

  /** Unlike a generator's, it does not wait for the reads before it: they end with the stream. */
  async return(): Promise<IteratorResult<Item, undefined>> {
    const inbox = this.#inbox;
    this.#inbox = this.#refusal = undefined;
    await inbox?.leave();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #read(): Promise<IteratorResult<Item, undefined>> {
    for (let inbox = this.#inbox; inbox !== undefined; inbox = this.#inbox) {
      const { signal } = inbox.terms;
      if (!signal?.aborted && inbox.items.length > 0) return { done: false, value: inbox.take() };
      if (inbox.end === undefined) {
        await inbox.change();
      } else {
        this.#inbox = undefined;
        if (inbox.end !== 'done') throw inbox.end.error;
        if (signal?.aborted && inbox.items.length > 0) throw aborted(signal);
      }
    }
    const refusal = this.#refusal;
    this.#refusal = undefined;
    if (refusal !== undefined) throw refusal.error;
    return { done: true, value: undefined };
  }
}
