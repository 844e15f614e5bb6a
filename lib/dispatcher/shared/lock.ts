// The lock behind a SharedMutex. Shared memory says which thread holds it, and that thread knows which task.
import { threadId } from 'node:worker_threads';
import { block } from '../../task/block.js';
import type { Deadline } from '../../task/deadline.js';
import type { TaskRecord } from '../../task/record.js';
import type { Waiter } from '../../task/wait-queue.js';
import { isDead } from './graves.js';
import { identify, makeWords, OWN_WORDS, Room, ring } from './room.js';

/** The word with the mark of the thread that holds it, or 0. */
const OWNER = OWN_WORDS;
/** The word with the mark of a thread that has waited long, and for which the others leave it. */
const HEIR = OWN_WORDS + 1;
/** The word that is 1 from when a holder ended without unlocking until the next one unlocks. */
const ABANDONED = OWN_WORDS + 2;

const MARK = threadId + 1;
/** Until a task has waited this long, whichever thread is quickest gets the lock, which saves a hand-over each time. */
const FAIR_AFTER_MS = 1;
/** How soon waiters notice that the owner has died, or that the heir is stuck. */
const POLL_MS = 10;

/** Undefined stands for the code outside all tasks. */
type Holder = TaskRecord | undefined;

/** The locks that this thread holds, by identity. */
const holders = new Map<number, Holder>();
const locksOf = new WeakMap<TaskRecord, Map<number, Int32Array>>();

export const makeLock = (): Int32Array => makeWords(ABANDONED + 1);

export function holds(words: Int32Array, holder: Holder): boolean {
  const id = identify(words);
  return holders.has(id) && holders.get(id) === holder;
}

export function isLocked(words: Int32Array): boolean {
  const owner = Atomics.load(words, OWNER);
  return owner !== 0 && !isDead(owner - 1);
}

export function isAbandoned(words: Int32Array): boolean {
  return Atomics.load(words, ABANDONED) === 1 || isDead(Atomics.load(words, OWNER) - 1);
}

export function tryLock(words: Int32Array, holder: Holder): boolean {
  const owner = Atomics.load(words, OWNER);
  if (owner !== 0 && !isDead(owner - 1)) return false;
  if (Atomics.compareExchange(words, OWNER, owner, MARK) !== owner) return false;
  if (owner !== 0) Atomics.store(words, ABANDONED, 1);
  Atomics.compareExchange(words, HEIR, MARK, 0);
  holders.set(identify(words), holder);
  if (holder !== undefined) {
    if (!locksOf.has(holder)) {
      locksOf.set(holder, new Map());
      holder.onEnd(() => releaseLocksOf(holder));
    }
    locksOf.get(holder)?.set(identify(words), words);
  }
  return true;
}

function tryInTurn(words: Int32Array, holder: Holder): boolean {
  const heir = Atomics.load(words, HEIR);
  return (heir === 0 || heir === MARK) && tryLock(words, holder);
}

/** Locks it if nobody is ahead. */
export function tryLockFairly(words: Int32Array, holder: Holder): boolean {
  return Room.of(words)?.first === undefined && tryInTurn(words, holder);
}

export function waitForLock(
  words: Int32Array,
  task: TaskRecord,
  what: string,
  deadline: Deadline | undefined,
  isInterruptible: boolean,
): void {
  block(task, what, Room.of(words) ?? new LockRoom(words, POLL_MS), deadline, performance.now(), isInterruptible);
}

function release(words: Int32Array): void {
  const id = identify(words);
  const holder = holders.get(id);
  holders.delete(id);
  Atomics.store(words, OWNER, 0);
  if (holder !== undefined) locksOf.get(holder)?.delete(id);
  ring(words);
}

export function unlock(words: Int32Array): void {
  Atomics.store(words, ABANDONED, 0);
  release(words);
}

/** Frees what a task that has ended still holds. */
export function releaseLocksOf(task: TaskRecord): void {
  for (const words of locksOf.get(task)?.values() ?? []) {
    Atomics.store(words, ABANDONED, 1);
    release(words);
  }
}

/** A waiter offers the time at which it came. */
class LockRoom extends Room {
  protected claim(waiter: Waiter): true | undefined {
    if (tryInTurn(this.words, waiter as TaskRecord)) return true;
    // A thread that holds the lock does not also claim the next turn.
    if (!holders.has(identify(this.words)) && performance.now() - (waiter.offer as number) >= FAIR_AFTER_MS) {
      Atomics.compareExchange(this.words, HEIR, 0, MARK);
    }
    return undefined;
  }

  protected override poll(): void {
    if (!isLocked(this.words)) Atomics.store(this.words, HEIR, 0);
    super.poll();
  }

  override leave(waiter: Waiter, declines: boolean): void {
    if (declines) release(this.words);
    const wasHeir = this.first === undefined && Atomics.compareExchange(this.words, HEIR, MARK, 0) === MARK;
    if (wasHeir) ring(this.words);
    super.leave(waiter, declines);
  }
}
