// Where this thread's tasks wait for one shared object. However many they are, the thread listens once.
import { threadId } from 'node:worker_threads';
import { Outcome, type Waiter, WaitQueue } from '../../task/wait-queue.js';

/** The words that every shared object begins with. */
export const enum Word {
  /** Changes whenever waiters should look again. */
  Bell,
  Maker,
  Serial,
}

/** Where the words of each kind of object begin. */
export const OWN_WORDS = 3;

type WaitAsync = (
  words: Int32Array,
  index: number,
  value: number,
) => { async: false } | { async: true; value: Promise<unknown> };
const { waitAsync } = Atomics as unknown as { waitAsync: WaitAsync };

let made = 0;

export function makeWords(length: number): Int32Array {
  const words = new Int32Array(new SharedArrayBuffer(4 * length));
  words[Word.Maker] = threadId;
  words[Word.Serial] = made++;
  return words;
}

/** The same for every copy of an object. */
export function identify(words: Int32Array): number {
  return (words[Word.Maker] as number) * 2 ** 32 + ((words[Word.Serial] as number) >>> 0);
}

export function ring(words: Int32Array): void {
  Atomics.add(words, Word.Bell, 1);
  Atomics.notify(words, Word.Bell);
}

const rooms = new Map<number, Room>();

/** A room is listed, and listens, only while it has waiters. */
export abstract class Room extends WaitQueue {
  override readonly isPlainQueue = false;
  /** It keeps the process alive, which listening does not, and it notices what rings no bell. */
  #timer: NodeJS.Timeout | undefined;
  #listening = false;

  constructor(
    protected readonly words: Int32Array,
    readonly pollMs: number,
  ) {
    super();
  }

  static of(words: Int32Array): Room | undefined {
    return rooms.get(identify(words));
  }

  /** Takes what the oldest waiter waits for, if it can. The waiter's call returns the answer. */
  protected abstract claim(waiter: Waiter): unknown;

  protected poll(): void {
    this.check();
  }

  override enter(waiter: Waiter): void {
    super.enter(waiter);
    if (this.#timer === undefined) {
      this.#timer = setInterval(() => this.poll(), this.pollMs);
      rooms.set(identify(this.words), this);
    }
    this.check();
  }

  /** Unlinking comes last, here and in subclasses: all else can be done again after a stack overflow. */
  override leave(waiter: Waiter, declines: boolean): void {
    if (this.head === waiter && this.tail === waiter) {
      clearInterval(this.#timer);
      this.#timer = undefined;
      rooms.delete(identify(this.words));
      // Listening cannot be called off, only answered.
      if (this.#listening) Atomics.notify(this.words, Word.Bell);
    }
    super.leave(waiter, declines);
  }

  check(): void {
    for (;;) {
      const bell = Atomics.load(this.words, Word.Bell);
      for (let waiter = this.first; waiter !== undefined; waiter = this.first) {
        const claimed = this.claim(waiter);
        if (claimed === undefined) break;
        waiter.settle(Outcome.Granted, claimed);
      }
      if (this.first === undefined || this.#listening) return;
      const answer = waitAsync(this.words, Word.Bell, bell);
      if (!answer.async) continue;
      this.#listening = true;
      answer.value.then(() => {
        this.#listening = false;
        this.check();
      });
      return;
    }
  }
}
