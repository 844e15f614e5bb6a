// What the shared locks stand on: an identity and a wait queue for a piece of shared memory, and which threads are dead.
import { threadId } from 'node:worker_threads';
import { Outcome, type Waiter, WaitQueue } from '../task/wait-queue.js';

/** By thread id: the id of the thread that started it, or `DEAD`. Nested dispatchers share one table. */
let parents: Int32Array | undefined;
const THREAD_IDS = 2 ** 20;
const DEAD = -1;

export function threadTable(): SharedArrayBuffer {
  parents ??= new Int32Array(new SharedArrayBuffer(4 * THREAD_IDS));
  return parents.buffer as SharedArrayBuffer;
}

export function joinThreadTable(memory: SharedArrayBuffer, parentId: number): void {
  parents = new Int32Array(memory);
  Atomics.store(parents, threadId % THREAD_IDS, parentId);
}

export function markDead(id: number): void {
  if (parents !== undefined) Atomics.store(parents, id % THREAD_IDS, DEAD);
}

/** Node stops a thread's workers before it reports the thread's exit, and nobody is left to mark those. */
export function isDead(id: number): boolean {
  while (id > 0 && parents !== undefined) {
    const parent = Atomics.load(parents, id % THREAD_IDS);
    if (parent === DEAD) return true;
    // A parent is older, unless ids have wrapped round the table.
    id = parent < id ? parent : 0;
  }
  return false;
}

/** The words that every shared object begins with. */
const enum Word {
  /** Changes whenever waiters should look again. */
  Changes,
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

export function signalChange(words: Int32Array): void {
  Atomics.add(words, Word.Changes, 1);
  Atomics.notify(words, Word.Changes);
}

const queues = new Map<number, SharedWaitQueue>();

/** This thread's tasks that wait for one shared object. The thread listens once for them all, and only while they wait. */
export abstract class SharedWaitQueue extends WaitQueue {
  override readonly isPlainQueue = false;
  /** Polls, because a thread that dies signals nothing. It also keeps the process alive, which listening does not. */
  #timer: NodeJS.Timeout | undefined;
  #listening = false;

  constructor(
    protected readonly words: Int32Array,
    readonly pollMs: number,
  ) {
    super();
  }

  static of(words: Int32Array): SharedWaitQueue | undefined {
    return queues.get(identify(words));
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
      queues.set(identify(this.words), this);
    }
    this.check();
  }

  /** Unlinking comes last, here and in subclasses: all else can be done again after a stack overflow. */
  override leave(waiter: Waiter, declines: boolean): void {
    if (this.head === waiter && this.tail === waiter) {
      clearInterval(this.#timer);
      this.#timer = undefined;
      queues.delete(identify(this.words));
      // Listening cannot be called off, only answered.
      if (this.#listening) Atomics.notify(this.words, Word.Changes);
    }
    super.leave(waiter, declines);
  }

  check(): void {
    for (;;) {
      const changes = Atomics.load(this.words, Word.Changes);
      for (let waiter = this.first; waiter !== undefined; waiter = this.first) {
        const claimed = this.claim(waiter);
        if (claimed === undefined) break;
        waiter.settle(Outcome.Granted, claimed);
      }
      if (this.first === undefined || this.#listening) return;
      const answer = waitAsync(this.words, Word.Changes, changes);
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
