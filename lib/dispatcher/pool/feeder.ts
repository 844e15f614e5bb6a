// The pool's end of one lane.
import {
  advance,
  Backlog,
  distance,
  HANDED_OVER,
  isStarted,
  type Lane,
  LaneWord,
  LONGEST_TEXT,
  reservedBy,
  SLOTS,
  slotOf,
  startedBy,
  TEXT_BYTES,
  threadOf,
  WITHDRAWN,
} from '../wire/board.js';
import { type Job, Stage } from './job.js';

export interface FeederEvents {
  offered(job: Job): void;
  started(job: Job, thread: number): void;
  /** The threads that read this lane have something new to look at. */
  changed(): void;
}

export class Feeder {
  readonly #lane: Lane;
  readonly #events: FeederEvents;
  /** By slot, from `#tail` to `#head`. */
  readonly #jobs: (Job | undefined)[] = [];
  readonly #textTaken: number[] = [];
  #head = 0;
  #tail = 0;
  #textHead = 0;
  #textFree = TEXT_BYTES;
  /** The jobs that did not fit: the oldest is the last of `#outgoing`. Those that have ended are skipped. */
  #incoming: Job[] = [];
  #outgoing: Job[] = [];
  #backlogged = false;

  constructor(lane: Lane, events: FeederEvents) {
    this.#lane = lane;
    this.#events = events;
  }

  add(job: Job): void {
    job.feeder = this;
    if (!this.#backlogged && this.#write(job)) {
      this.#events.changed();
    } else {
      this.#incoming.push(job);
      this.#backlogged = true;
      this.refill();
    }
  }

  /** Frees the slots of started jobs, and moves the backlog into them. */
  refill(): void {
    if (!this.#backlogged) {
      this.sweep();
      return;
    }
    // Written before the sweep: a thread that starts a job too late for the sweep then asks for another refill.
    Atomics.store(this.#lane.words, LaneWord.Backlog, Backlog.Waiting);
    this.sweep();
    const head = this.#head;
    for (let job = this.#oldestWaiting(); job !== undefined; job = this.#oldestWaiting()) {
      if (job.stage !== Stage.Ended && !this.#write(job)) {
        if (head !== this.#head) this.#events.changed();
        return;
      }
      this.#outgoing.pop();
    }
    this.#backlogged = false;
    Atomics.store(this.#lane.words, LaneWord.Backlog, Backlog.None);
    this.#events.changed();
  }

  /** Notices the jobs that threads have started. Unless `whole`, it stops at the first open one. */
  sweep(whole = false): void {
    for (let position = this.#tail; position !== this.#head; position = advance(position)) {
      const state = this.#lane.stateAt(position);
      if (state === position && !whole) return;
      const slot = slotOf(position);
      if (isStarted(state)) {
        const job = this.#jobs[slot];
        if (job?.stage === Stage.Offered) this.#events.started(job, threadOf(state));
      } else if (state !== WITHDRAWN) {
        continue;
      }
      this.#jobs[slot] = undefined;
      if (position === this.#tail) {
        this.#tail = advance(position);
        this.#textFree += this.#textTaken[slot] as number;
      }
    }
  }

  /** Takes an offered job back, unless a thread has started it. */
  withdraw(job: Job): boolean {
    for (;;) {
      const state = this.#lane.stateAt(job.position);
      if (isStarted(state)) {
        this.#events.started(job, threadOf(state));
        return false;
      }
      if (this.#lane.change(job.position, state, WITHDRAWN)) return true;
    }
  }

  isReserved(job: Job, thread: number): boolean {
    return job.stage === Stage.Offered && this.#lane.stateAt(job.position) === reservedBy(thread);
  }

  /** Starts a job on behalf of the thread that has reserved it. */
  commit(job: Job, thread: number): void {
    if (this.#lane.change(job.position, reservedBy(thread), startedBy(thread))) this.#events.started(job, thread);
  }

  /** Lets every thread have a job again, if `thread` has reserved and not started it. */
  reopen(job: Job, thread: number): void {
    if (job.stage !== Stage.Offered || !this.#lane.change(job.position, reservedBy(thread), job.position)) return;
    Atomics.add(this.#lane.words, LaneWord.Rewinds, 1);
    this.#events.changed();
  }

  /** Every job here that is not known to have started. */
  waiting(): Job[] {
    const all = [...this.#outgoing, ...this.#incoming, ...this.#jobs];
    return all.filter((job): job is Job => job !== undefined && job.stage < Stage.Started);
  }

  #oldestWaiting(): Job | undefined {
    if (this.#outgoing.length === 0) [this.#outgoing, this.#incoming] = [this.#incoming.reverse(), this.#outgoing];
    return this.#outgoing.at(-1);
  }

  #write(job: Job): boolean {
    const lane = this.#lane;
    const position = this.#head;
    if (distance(this.#tail, position) === SLOTS) return false;
    const slot = slotOf(position);
    const length = typeof job.payload === 'string' ? Buffer.byteLength(job.payload) : Number.POSITIVE_INFINITY;
    if (length > LONGEST_TEXT) {
      lane.lengths[slot] = HANDED_OVER;
      this.#textTaken[slot] = 0;
    } else {
      const skipped = this.#textHead + length > TEXT_BYTES ? TEXT_BYTES - this.#textHead : 0;
      if (skipped + length > this.#textFree) return false;
      const offset = (this.#textHead + skipped) % TEXT_BYTES;
      lane.text.write(job.payload as string, offset);
      lane.offsets[slot] = offset;
      lane.lengths[slot] = length;
      this.#textHead = offset + length;
      this.#textTaken[slot] = skipped + length;
      this.#textFree -= skipped + length;
    }
    lane.ids[slot] = job.id;
    lane.priorities[slot] = job.placement.priority;
    this.#jobs[slot] = job;
    job.position = position;
    this.#events.offered(job);
    this.#head = advance(position);
    Atomics.store(lane.states, slot, position);
    Atomics.store(lane.words, LaneWord.Head, this.#head);
    return true;
  }
}
