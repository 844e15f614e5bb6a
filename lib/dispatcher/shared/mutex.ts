import { checkFunction, wrongType } from '../../check.js';
import { heldAlready, holding, notHeld, settleDebts } from '../../sync/permits.js';
import { toDeadline, type WaitOptions } from '../../task/deadline.js';
import { parkableTask, taskToPark } from '../../task/outside.js';
import { tasks } from '../../task/record.js';
import { defineTraveller, makeTraveller, wordsOf } from '../wire/clone.js';
import { holds, isAbandoned, isLocked, makeLock, tryLock, tryLockFairly, unlock, waitForLock } from './lock.js';

const KIND = 'SharedMutex';
const LOCK = 'SharedMutex.lock()';

/** @internal */
export function lockOf(argument: string, mutex: unknown): Int32Array {
  const words = wordsOf(mutex, KIND);
  if (words === undefined) throw wrongType(argument, 'a SharedMutex', mutex);
  settleDebts();
  return words;
}

/** A lock for the tasks of several threads. It parks the task and not the thread, and is not reentrant. */
export class SharedMutex {
  declare private readonly brand: never;

  constructor() {
    makeTraveller(this, KIND, makeLock());
  }

  get locked(): boolean {
    return isLocked(lockOf('this', this));
  }

  /** Whether the last holder ended, or its thread died, without unlocking. The next `unlock` clears it. */
  get abandoned(): boolean {
    return isAbandoned(lockOf('this', this));
  }

  lock(options?: WaitOptions): void {
    const words = lockOf('this', this);
    const deadline = toDeadline(LOCK, options);
    const task = tasks.running;
    if (task !== undefined && holds(words, task)) throw heldAlready(LOCK);
    // Code that cannot wait its turn takes a free lock at once.
    const taken = parkableTask() === undefined ? tryLock(words, task) : tryLockFairly(words, task);
    if (!taken) waitForLock(words, taskToPark(LOCK), LOCK, deadline, true);
  }

  /** Locks it if it is free. */
  tryLock(): boolean {
    return tryLock(lockOf('this', this), tasks.running);
  }

  /** Only the task that locked it may. */
  unlock(): void {
    const words = lockOf('this', this);
    if (!holds(words, tasks.running)) throw notHeld('SharedMutex.unlock()');
    unlock(words);
  }

  /** Calls `fn` with the lock held, and unlocks however that ends. */
  withLock<T>(fn: () => T, options?: WaitOptions): T {
    const words = lockOf('this', this);
    checkFunction('fn', fn);
    const holder = tasks.running;
    const release = (): void => {
      if (holds(words, holder)) unlock(words);
    };
    return holding(() => this.lock(options), fn, release);
  }
}
defineTraveller(KIND, SharedMutex.prototype);
