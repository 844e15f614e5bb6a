// A thread's end of one lane.
import {
  advance,
  Backlog,
  distance,
  HANDED_OVER,
  type Lane,
  LaneWord,
  LONGEST_TEXT,
  reservedBy,
  SLOTS,
  slotOf,
  startedBy,
} from '../wire/board.js';

const scratch = Buffer.allocUnsafeSlow(LONGEST_TEXT);

/** After `find`, the getters describe the job found. They are certain only if taking it then succeeds. */
export class Reader {
  position = 0;
  #rewinds = -1;

  constructor(
    readonly lane: Lane,
    readonly thread: number,
    readonly isCommon: boolean,
  ) {}

  get id(): number {
    return this.lane.ids[slotOf(this.position)] as number;
  }

  get priority(): number {
    return this.lane.priorities[slotOf(this.position)] as number;
  }

  get isHandedOver(): boolean {
    return this.lane.lengths[slotOf(this.position)] === HANDED_OVER;
  }

  get isBacklogged(): boolean {
    return Atomics.load(this.lane.words, LaneWord.Backlog) !== Backlog.None;
  }

  /** At most this many jobs are open. */
  get ahead(): number {
    return distance(this.position, Atomics.load(this.lane.words, LaneWord.Head));
  }

  /** Moves to the oldest open job, if there is one. */
  find(): boolean {
    const { lane } = this;
    const rewinds = Atomics.load(lane.words, LaneWord.Rewinds);
    const head = Atomics.load(lane.words, LaneWord.Head);
    if (rewinds !== this.#rewinds || distance(this.position, head) > SLOTS) this.position = advance(head, -SLOTS);
    this.#rewinds = rewinds;
    for (; this.position !== head; this.position = advance(this.position)) {
      if (lane.stateAt(this.position) === this.position) return true;
    }
    return false;
  }

  /** Starts the job found and returns its payload, unless another thread was quicker. */
  take(): string | undefined {
    const { lane, position } = this;
    const offset = lane.offsets[slotOf(position)] as number;
    const length = Math.max(lane.lengths[slotOf(position)] as number, 0);
    // The pool may reuse the bytes as soon as the job is started, so they are copied first.
    lane.text.copy(scratch, 0, offset, offset + length);
    return lane.change(position, position, startedBy(this.thread)) ? scratch.toString('utf8', 0, length) : undefined;
  }

  reserve(): boolean {
    return this.lane.change(this.position, this.position, reservedBy(this.thread));
  }

  /** Starts the job that was reserved, even if the pool has opened it again, unless it is gone. */
  takeReserved(): boolean {
    const { lane, position, thread } = this;
    return (
      lane.change(position, reservedBy(thread), startedBy(thread)) || lane.change(position, position, startedBy(thread))
    );
  }

  /** Whether it falls to this thread to ask for more. */
  mustAskForRefill(): boolean {
    const { words } = this.lane;
    return Atomics.compareExchange(words, LaneWord.Backlog, Backlog.Waiting, Backlog.RefillAsked) === Backlog.Waiting;
  }
}
