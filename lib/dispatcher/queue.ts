// The queues that a pool shares with its threads: for each priority, one that all threads read and one for each thread.
//
// A job belongs to a thread only from the moment that thread starts it. Starting is one compare-and-swap on the job's
// slot, so a thread can stall or die at any point without holding up a job that it has not started, and the pool can
// always tell which jobs it had. Only the pool writes jobs into a queue.
import { MessagePort } from 'node:worker_threads';
import { Ring } from '../sync/ring.js';
import { LONGEST_TEXT, type Payload } from './clone.js';

const LEVELS = 3;
const SLOTS = 1024;
const TEXT_BYTES = 8 * LONGEST_TEXT;
/** Threads cannot see a signal, and other listeners may hear it long before the pool. At most these can start late. */
const MOST_ABORTABLE = 32;

/** A position counts the jobs that a queue has ever held, and wraps. */
const POSITION_MASK = 2 ** 29 - 1;
const advance = (position: number, by = 1): number => (position + by) & POSITION_MASK;
const distance = (from: number, to: number): number => (to - from) & POSITION_MASK;
const slotOf = (position: number): number => position % SLOTS;

// A slot's state. That of an open job is its position, so that a late thread cannot take the slot's next job by
// mistake. A reserved job is passed over while some thread fetches its payload, but any that has the payload may start it.
const reserved = (position: number): number => position | (POSITION_MASK + 1);
const WITHDRAWN = -1;
const startedBy = (thread: number): number => -2 - thread;
const threadOf = startedBy;

/** In place of a text's length, for a payload that the thread must ask for. */
export const enum Fetch {
  Parcel = -1,
  Port = -2,
}

const enum QueueWord {
  /** The position of the next job to be written. */
  Head,
  Backlog,
  /** Changes when a job that threads have passed over is opened again. */
  Rewinds,
}

/** Whether the pool holds jobs that did not fit in the queue. */
const enum Backlog {
  None,
  Waiting,
  RefillAsked,
}

export const enum ThreadWord {
  /** 1 if it must be sent a message when a job appears. */
  Asleep,
  /** How many jobs it has started and not finished, or a `Presence`. */
  Load,
  /** Changes whenever it starts or finishes a job. */
  Progress,
  /** 1 once it has begun to exit of its own accord. */
  Quitting,
  /** A `HandOver`. */
  HandOver,
}

export const enum Presence {
  Loading = -1,
  Absent = -2,
}

/** How far a thread's request for a payload has come. */
export const enum HandOver {
  None,
  /** The thread is blocked until the answer comes, so it will start the job at once. */
  Blocked,
  /** The pool has seen that, and the thread must stay blocked. */
  Moving,
  /** The thread has gone back to its other work. */
  Asked,
  /** The answers: it has a copy and may race to start the job; the job is its own; the job is no longer there. */
  Copied,
  Moved,
  Gone,
}

const CACHE_LINE = 64;
const QUEUE_BYTES = CACHE_LINE + SLOTS * (8 + 4 * 4) + TEXT_BYTES;
const TIMED = 4;

export const allocate = (threads: number): SharedArrayBuffer =>
  new SharedArrayBuffer(threads * CACHE_LINE + (threads + 1) * LEVELS * QUEUE_BYTES);

export const threadWords = (memory: SharedArrayBuffer, thread: number): Int32Array =>
  new Int32Array(memory, thread * CACHE_LINE, CACHE_LINE / 4 - 2);

/** Holds the id of the job whose payload the thread last asked for. */
export const wantedBy = (memory: SharedArrayBuffer, thread: number): Float64Array =>
  new Float64Array(memory, (thread + 1) * CACHE_LINE - 8, 1);

/** Where the queues of the jobs pinned to `thread` begin, or those of the unpinned jobs. Highest priority first. */
export const queueOffsets = (threads: number, thread = -1): number[] =>
  Array.from({ length: LEVELS }, (_, level) => threads * CACHE_LINE + ((thread + 1) * LEVELS + level) * QUEUE_BYTES);

class SharedQueue {
  protected readonly words: Int32Array;
  protected readonly ids: Float64Array;
  protected readonly states: Int32Array;
  /** A priority's rank, plus `TIMED` if the job has a timeout. */
  protected readonly flags: Int32Array;
  protected readonly offsets: Int32Array;
  protected readonly lengths: Int32Array;
  protected readonly text: Buffer;

  constructor(memory: SharedArrayBuffer, start: number) {
    const column = (index: number) => new Int32Array(memory, start + CACHE_LINE + SLOTS * (8 + 4 * index), SLOTS);
    this.words = new Int32Array(memory, start, CACHE_LINE / 4);
    this.ids = new Float64Array(memory, start + CACHE_LINE, SLOTS);
    this.states = column(0);
    this.flags = column(1);
    this.offsets = column(2);
    this.lengths = column(3);
    this.text = Buffer.from(memory, start + QUEUE_BYTES - TEXT_BYTES, TEXT_BYTES);
  }

  protected change(position: number, from: number, to: number): boolean {
    return Atomics.compareExchange(this.states, slotOf(position), from, to) === from;
  }

  /** Gives a job that is open or reserved its last state. False if it has one already. */
  protected settle(position: number, to: number): boolean {
    for (;;) {
      const state = Atomics.load(this.states, slotOf(position));
      if (state !== position && state !== reserved(position)) return false;
      if (this.change(position, state, to)) return true;
    }
  }
}

export const enum JobState {
  /** Accepted, and not in shared memory. */
  Held,
  /** In shared memory, where a thread may start it at any moment. */
  Offered,
  Started,
  Ended,
}

export interface Entry {
  readonly id: number;
  readonly options: { readonly priority: number; readonly signal: AbortSignal | undefined; readonly timeout: number };
  readonly payload: Payload | undefined;
  state: JobState;
  position: number;
}

/** The pool's end of a queue. */
export class QueueWriter<Job extends Entry> extends SharedQueue {
  /** By slot, from `#tail` to `#head`. */
  readonly #jobs: (Job | undefined)[] = [];
  readonly #textTaken: number[] = [];
  readonly #backlog = new Ring<Job>();
  #head = 0;
  #tail = 0;
  #textHead = 0;
  #textFree = TEXT_BYTES;
  #abortable = 0;

  constructor(
    memory: SharedArrayBuffer,
    start: number,
    readonly readers: readonly { wake(): void }[],
    readonly onStarted: (job: Job, thread: number) => void,
  ) {
    super(memory, start);
  }

  add(job: Job): void {
    if (this.#backlog.size === 0 && this.#write(job)) {
      this.#wakeReaders();
    } else {
      this.#backlog.push(job);
      this.refill();
    }
  }

  /** Frees the slots of started jobs, and moves the backlog into them. */
  refill(): void {
    const backlog = this.#backlog;
    // Written before the sweep: a thread that starts a job too late for the sweep then asks for another refill.
    if (backlog.size > 0) Atomics.store(this.words, QueueWord.Backlog, Backlog.Waiting);
    this.sweep(false);
    if (backlog.size === 0) return;
    const head = this.#head;
    while (backlog.size > 0) {
      const job = backlog.shift();
      if (job.state === JobState.Ended || this.#write(job)) continue;
      backlog.unshift(job);
      break;
    }
    if (backlog.size === 0) Atomics.store(this.words, QueueWord.Backlog, Backlog.None);
    if (backlog.size === 0 || head !== this.#head) this.#wakeReaders();
  }

  /** Notices the jobs that threads have started. Unless `whole`, it stops at the first open one. */
  sweep(whole: boolean): void {
    for (let position = this.#tail; position !== this.#head; position = advance(position)) {
      const slot = slotOf(position);
      const state = Atomics.load(this.states, slot);
      if (state === position && !whole) return;
      if (state >= 0) continue;
      const job = this.#jobs[slot];
      if (job?.state === JobState.Offered) this.onStarted(job, threadOf(state));
      if (job?.options.signal !== undefined) this.#abortable--;
      this.#jobs[slot] = undefined;
      if (position === this.#tail) {
        this.#tail = advance(position);
        this.#textFree += this.#textTaken[slot] as number;
      }
    }
  }

  /** Takes an offered job back, unless a thread has started it. */
  withdraw(job: Job): void {
    if (this.settle(job.position, WITHDRAWN)) job.state = JobState.Held;
    else this.onStarted(job, threadOf(Atomics.load(this.states, slotOf(job.position))));
  }

  /** Starts an offered job on behalf of a thread, unless another has started it. */
  assign(job: Job, thread: number): boolean {
    if (!this.settle(job.position, startedBy(thread))) return false;
    this.onStarted(job, thread);
    return true;
  }

  /** Ends a job's reservation, if it has one. */
  reopen(job: Job): void {
    if (job.state !== JobState.Offered || !this.change(job.position, reserved(job.position), job.position)) return;
    Atomics.add(this.words, QueueWord.Rewinds, 1);
    this.#wakeReaders();
  }

  #wakeReaders(): void {
    for (const reader of this.readers) reader.wake();
  }

  /** False if there is no room. */
  #write(job: Job): boolean {
    const { payload, options } = job;
    const position = this.#head;
    const slot = slotOf(position);
    // The signal's listeners are being called, and the pool's will end the job.
    if (options.signal?.aborted) return true;
    if (distance(this.#tail, position) === SLOTS) return false;
    if (options.signal !== undefined && this.#abortable === MOST_ABORTABLE) return false;
    if (typeof payload === 'string') {
      const length = Buffer.byteLength(payload);
      const skipped = this.#textHead + length > TEXT_BYTES ? TEXT_BYTES - this.#textHead : 0;
      if (skipped + length > this.#textFree) return false;
      const offset = (this.#textHead + skipped) % TEXT_BYTES;
      this.text.write(payload, offset);
      this.offsets[slot] = offset;
      this.lengths[slot] = length;
      this.#textHead = offset + length;
      this.#textTaken[slot] = skipped + length;
      this.#textFree -= skipped + length;
    } else {
      this.lengths[slot] = payload instanceof MessagePort ? Fetch.Port : Fetch.Parcel;
      this.#textTaken[slot] = 0;
    }
    if (options.signal !== undefined) this.#abortable++;
    this.ids[slot] = job.id;
    this.flags[slot] = options.priority + (options.timeout === Infinity ? 0 : TIMED);
    this.#jobs[slot] = job;
    job.position = position;
    job.state = JobState.Offered;
    this.#head = advance(position);
    Atomics.store(this.states, slot, position);
    Atomics.store(this.words, QueueWord.Head, this.#head);
    return true;
  }
}

const scratch = Buffer.allocUnsafeSlow(LONGEST_TEXT);

/** A thread's end of a queue. After `find`, the fields describe the job found, for certain only if taking it succeeds. */
export class QueueReader extends SharedQueue {
  id = 0;
  priority = 0;
  isTimed = false;
  /** Of its text, or else a `Fetch`. */
  length = 0;
  #position = 0;
  #rewinds = -1;

  constructor(
    memory: SharedArrayBuffer,
    start: number,
    readonly thread: number,
    readonly isPinned: boolean,
  ) {
    super(memory, start);
  }

  get isBacklogged(): boolean {
    return Atomics.load(this.words, QueueWord.Backlog) !== Backlog.None;
  }

  /** At most this many jobs are open. */
  get ahead(): number {
    return distance(this.#position, Atomics.load(this.words, QueueWord.Head));
  }

  /** Moves to the oldest open job, if there is one. */
  find(): boolean {
    const rewinds = Atomics.load(this.words, QueueWord.Rewinds);
    const head = Atomics.load(this.words, QueueWord.Head);
    if (rewinds !== this.#rewinds || distance(this.#position, head) > SLOTS) this.#position = advance(head, -SLOTS);
    this.#rewinds = rewinds;
    for (; this.#position !== head; this.#position = advance(this.#position)) {
      const slot = slotOf(this.#position);
      if (Atomics.load(this.states, slot) !== this.#position) continue;
      const flags = this.flags[slot] as number;
      this.id = this.ids[slot] as number;
      this.priority = flags % TIMED;
      this.isTimed = flags >= TIMED;
      this.length = this.lengths[slot] as number;
      return true;
    }
    return false;
  }

  /** Starts the job found and returns its text, unless another thread was quicker. */
  take(): string | undefined {
    const { length } = this;
    const offset = this.offsets[slotOf(this.#position)] as number;
    // The pool may reuse the bytes as soon as the job is started, so they are copied first.
    this.text.copy(scratch, 0, offset, offset + length);
    if (!this.change(this.#position, this.#position, startedBy(this.thread))) return undefined;
    return scratch.toString('utf8', 0, length);
  }

  reserve(): boolean {
    return this.change(this.#position, this.#position, reserved(this.#position));
  }

  /** Starts the job that this thread reserved, unless it is gone. */
  takeReserved(): boolean {
    return this.settle(this.#position, startedBy(this.thread));
  }

  /** Whether the queue runs low, and it falls to this thread to tell the pool. */
  mustAskForRefill(): boolean {
    if (this.ahead > SLOTS / 2) return false;
    const was = Atomics.compareExchange(this.words, QueueWord.Backlog, Backlog.Waiting, Backlog.RefillAsked);
    return was === Backlog.Waiting;
  }
}
