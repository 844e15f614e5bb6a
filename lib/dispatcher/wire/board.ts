// The memory that a pool shares with its threads.
//
// A job waits in a lane, not in a thread's inbox, and belongs to a thread only from the moment that thread starts it.
// Starting is one compare-and-swap, so a thread can stall or die at any point without holding up a job that it has not
// started, and the pool can always tell which jobs it had. Only the pool writes jobs into a lane.

/** A lane for each `Level` of priority. */
const LEVELS = 3;

export const SLOTS = 1024;
export const TEXT_BYTES = 128 * 1024;
/** The longest text that is written into a lane. */
export const LONGEST_TEXT = 16 * 1024;
/** In place of a length: the thread must ask the pool for this job's payload. */
export const HANDED_OVER = -1;

/** A position counts the jobs that a lane has ever held, and wraps. */
const POSITION_MASK = 2 ** 30 - 1;
export const advance = (position: number, by = 1): number => (position + by) & POSITION_MASK;
export const distance = (from: number, to: number): number => (to - from) & POSITION_MASK;
export const slotOf = (position: number): number => position % SLOTS;

// The state of an open job is its position, so that a late thread cannot take the slot's next job by mistake.
export const WITHDRAWN = -1;
export const reservedBy = (thread: number): number => -2 - 2 * thread;
export const startedBy = (thread: number): number => -3 - 2 * thread;
export const isStarted = (state: number): boolean => state < WITHDRAWN && (state & 1) === 1;
export const threadOf = (state: number): number => (-2 - state) >> 1;

export const enum LaneWord {
  /** The position of the next job to be written. */
  Head,
  Backlog,
  /** Changes when a job that threads have already passed is opened again. */
  Rewinds,
}

/** Whether the pool holds jobs that did not fit in the lane. */
export const enum Backlog {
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
  Beat,
  /** 1 once it has begun to exit of its own accord. */
  Quitting,
  /** Changes when the pool has answered its request for a payload. */
  Answers,
}

export const enum Presence {
  Loading = -1,
  Absent = -2,
}

const CACHE_LINE = 64;
const LANE_BYTES = CACHE_LINE + SLOTS * (8 + 4 * 4) + TEXT_BYTES;

export class Lane {
  readonly words: Int32Array;
  readonly ids: Float64Array;
  readonly states: Int32Array;
  readonly priorities: Int32Array;
  readonly offsets: Int32Array;
  readonly lengths: Int32Array;
  readonly text: Buffer;

  constructor(memory: SharedArrayBuffer, start: number) {
    const column = (index: number) => new Int32Array(memory, start + CACHE_LINE + SLOTS * (8 + 4 * index), SLOTS);
    this.words = new Int32Array(memory, start, CACHE_LINE / 4);
    this.ids = new Float64Array(memory, start + CACHE_LINE, SLOTS);
    this.states = column(0);
    this.priorities = column(1);
    this.offsets = column(2);
    this.lengths = column(3);
    this.text = Buffer.from(memory, start + LANE_BYTES - TEXT_BYTES, TEXT_BYTES);
  }

  stateAt(position: number): number {
    return Atomics.load(this.states, slotOf(position));
  }

  change(position: number, from: number, to: number): boolean {
    return Atomics.compareExchange(this.states, slotOf(position), from, to) === from;
  }
}

export class Board {
  readonly threadWords: Int32Array[];

  constructor(
    readonly threads: number,
    readonly memory = new SharedArrayBuffer(threads * CACHE_LINE + (threads + 1) * LEVELS * LANE_BYTES),
  ) {
    this.threadWords = Array.from(
      { length: threads },
      (_, at) => new Int32Array(memory, at * CACHE_LINE, CACHE_LINE / 4),
    );
  }

  /** The lanes of the jobs pinned to `queue`, or of those that any thread may take; highest priority first. */
  lanes(queue: number | undefined): Lane[] {
    const start = this.threads * CACHE_LINE + ((queue ?? -1) + 1) * LEVELS * LANE_BYTES;
    return Array.from({ length: LEVELS }, (_, level) => new Lane(this.memory, start + level * LANE_BYTES));
  }
}
