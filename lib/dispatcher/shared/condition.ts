// Each `notifyOne` issues a numbered notice, which one of the tasks that were already waiting may claim. No waiter is
// written in shared memory, so one that is cancelled, or whose thread is stuck or dead, uses up no notice.
import { wrongType } from '../../check.js';
import { Routine } from '../../context/routine.js';
import { notHeld } from '../../sync/permits.js';
import { block, throwIfInterrupted } from '../../task/block.js';
import { toDeadline, type WaitOptions } from '../../task/deadline.js';
import { taskToPark } from '../../task/outside.js';
import type { Waiter } from '../../task/wait-queue.js';
import { defineTraveller, makeTraveller, wordsOf } from '../wire/clone.js';
import { holds, tryLockFairly, unlock, waitForLock } from './lock.js';
import { lockOf, type SharedMutex } from './mutex.js';
import { makeWords, OWN_WORDS, Room, ring } from './room.js';

const KIND = 'SharedConditionVariable';
const WAIT = 'SharedConditionVariable.wait()';
/** A thread that falls more than this many notices behind wakes a task too many, never one too few. */
const CLAIMS = 1024;
const NO_POLLING_MS = 2 ** 30;

/** The word with the number of the last notice. */
const NOTICES = OWN_WORDS;
/** The word that counts how often all were notified. */
const BROADCASTS = OWN_WORDS + 1;
/** The words from here have, for each remainder by `CLAIMS`, the number of the last notice claimed. */
const FIRST_CLAIM = OWN_WORDS + 2;

interface Ticket {
  readonly lock: Int32Array;
  readonly broadcasts: number;
  readonly notices: number;
}

/** The counts wrap. */
const isAfter = (a: number, b: number): boolean => ((a - b) | 0) > 0;

function notify(words: Int32Array, counter: number): void {
  Atomics.add(words, counter, 1);
  ring(words);
}

/** A waiter offers its ticket, whose lock is unlocked only once it has parked. */
class ConditionRoom extends Room {
  /** The last notice that this thread has looked at. */
  #seen = Atomics.load(this.words, NOTICES);

  override enter(waiter: Waiter): void {
    unlock((waiter.offer as Ticket).lock);
    super.enter(waiter);
  }

  override leave(waiter: Waiter, declines: boolean): void {
    if (declines && waiter.value === 'one') notify(this.words, NOTICES);
    super.leave(waiter, declines);
  }

  protected claim(waiter: Waiter): 'one' | 'all' | undefined {
    const { words } = this;
    const ticket = waiter.offer as Ticket;
    if (Atomics.load(words, BROADCASTS) !== ticket.broadcasts) return 'all';
    if (isAfter(ticket.notices, this.#seen)) this.#seen = ticket.notices;
    while (isAfter(Atomics.load(words, NOTICES), this.#seen)) {
      const notice = (this.#seen + 1) | 0;
      const cell = FIRST_CLAIM + (notice & (CLAIMS - 1));
      const last = Atomics.load(words, cell);
      if (isAfter(notice, last) && Atomics.compareExchange(words, cell, last, notice) !== last) continue;
      this.#seen = notice;
      if (last !== notice) return 'one';
    }
    return undefined;
  }
}

function conditionOf(condition: unknown): Int32Array {
  const words = wordsOf(condition, KIND);
  if (words === undefined) throw wrongType('this', 'a SharedConditionVariable', condition);
  return words;
}

/** Lets the tasks of several threads wait for a change to what a SharedMutex guards. */
export class SharedConditionVariable {
  declare private readonly brand: never;

  constructor() {
    makeTraveller(this, KIND, makeWords(FIRST_CLAIM + CLAIMS));
  }

  /** Unlocks `mutex` and parks until notified. However it ends, the mutex is held again. */
  wait(mutex: SharedMutex, options?: WaitOptions): void {
    const words = conditionOf(this);
    const lock = lockOf('mutex', mutex);
    const deadline = toDeadline(WAIT, options);
    const task = taskToPark(WAIT);
    if (!holds(lock, task)) throw notHeld(WAIT);
    const room = Room.of(words) ?? new ConditionRoom(words, NO_POLLING_MS);
    const ticket: Ticket = {
      lock,
      broadcasts: Atomics.load(words, BROADCASTS),
      notices: Atomics.load(words, NOTICES),
    };
    let woken: unknown;
    try {
      woken = block(task, WAIT, room, deadline, ticket);
    } finally {
      if (!holds(lock, task) && !tryLockFairly(lock, task)) waitForLock(lock, task, WAIT, undefined, false);
    }
    // It may have been cancelled while it waited for the mutex.
    if (woken === 'one' && task.interruptionAt(Routine.current) !== undefined) this.notifyOne();
    throwIfInterrupted(task);
  }

  /** Wakes one of the tasks that are waiting, if there is any. */
  notifyOne(): void {
    notify(conditionOf(this), NOTICES);
  }

  notifyAll(): void {
    notify(conditionOf(this), BROADCASTS);
  }
}
defineTraveller(KIND, SharedConditionVariable.prototype);
