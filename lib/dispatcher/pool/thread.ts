import type { ThreadStats } from '../types.js';
import { Presence, ThreadWord } from '../wire/board.js';
import { Order } from '../wire/messages.js';
import { type Payload, transferOf } from '../wire/payload.js';
import type { Feeder } from './feeder.js';
import type { WorkerLife } from './worker-life.js';

/** One place in a pool. It outlasts the workers that fill it. */
export class Thread {
  readonly counts: ThreadStats = { queued: 0, running: 0, finished: 0, failed: 0 };
  life: WorkerLife | undefined = undefined;
  /** Whether the present worker has started a job. */
  hasWorked = false;
  /** How many workers in a row have quit before they started a job. */
  falseStarts = 0;
  /** The job that its next message is about. */
  subject = 0;
  /** The job that it was last sent the payload of. */
  delivery = 0;
  deliveryTimer: NodeJS.Timeout | undefined = undefined;
  /** Whether it has console output on its way. */
  flushing = false;

  constructor(
    readonly index: number,
    readonly words: Int32Array,
    /** Those of the jobs pinned to it, by level. */
    readonly feeders: Feeder[],
  ) {
    Atomics.store(words, ThreadWord.Load, Presence.Loading);
  }

  wake(): void {
    if (Atomics.compareExchange(this.words, ThreadWord.Asleep, 1, 0) === 1) this.life?.send([Order.Wake]);
  }

  /** Answers its request for a payload. Without one, the job is gone. */
  answer(payload?: Payload): void {
    const transfer = payload === undefined ? [] : transferOf(payload);
    this.life?.send([Order.Payload, payload, transfer.length > 0], transfer);
    Atomics.add(this.words, ThreadWord.Answers, 1);
    Atomics.notify(this.words, ThreadWord.Answers);
  }

  /** Forgets the worker that has died, and tells whether it had quit of its own accord. */
  vacate(): boolean {
    this.life = undefined;
    clearTimeout(this.deliveryTimer);
    Atomics.store(this.words, ThreadWord.Load, Presence.Absent);
    return Atomics.exchange(this.words, ThreadWord.Quitting, 0) === 1;
  }
}
