// The fair queue under Mutex, ReadWriteLock and Semaphore.
import { StackfulError } from '../errors.js';
import { block } from '../task/block.js';
import type { Deadline } from '../task/deadline.js';
import { taskToPark } from '../task/outside.js';
import { deferred, runDeferred } from '../task/scheduler.js';
import { Outcome, type Waiter, WaitQueue } from '../task/wait-queue.js';

/** Permits go straight to the longest waiter, so that a newcomer cannot overtake it. A waiter offers its count. */
export class Permits extends WaitQueue {
  readonly #serve = (): void => {
    for (let waiter = this.first; waiter !== undefined && (waiter.offer as number) <= this.free; waiter = this.first) {
      waiter.settle(Outcome.Granted, undefined);
      this.free -= waiter.offer as number;
    }
  };

  constructor(public free: number) {
    super();
  }

  tryTake(count: number): boolean {
    if (count > this.free || this.first !== undefined) return false;
    this.free -= count;
    return true;
  }

  take(what: string, count: number, deadline: Deadline | undefined): void {
    if (!this.tryTake(count)) block(taskToPark(what), what, this, deadline, count);
  }

  /** If it throws, which only a stack overflow makes it do, it has changed nothing. */
  give(count: number): void {
    this.free += count;
    if (this.head === undefined) return;
    try {
      this.#serve();
    } catch {
      deferred[deferred.length] = this.#serve;
    }
  }

  override leave(waiter: Waiter, declines: boolean): void {
    super.leave(waiter, declines);
    if (declines) this.give(waiter.offer as number);
    // One that gave up may have held back smaller requests.
    else if (waiter.outcome !== Outcome.Granted) this.give(0);
  }
}

/** Makes the releases that `holding` had no room for, before a lock's state is looked at. */
export function settleDebts(): void {
  if (deferred.length > 0) runDeferred();
}

/** Calls `fn` between `acquire` and `release`. The release happens even if there is no room to call it now. */
export function holding<T>(acquire: () => void, fn: () => T, release: () => void): T {
  acquire();
  try {
    return fn();
  } finally {
    try {
      release();
    } catch {
      deferred[deferred.length] = release;
    }
  }
}

export function notHeld(what: string): StackfulError {
  return new StackfulError(
    'ERR_STACKFUL_NOT_HELD',
    `${what} needs a lock that the caller does not hold. Lock it first`,
  );
}

export function heldAlready(what: string): StackfulError {
  const message = `${what} would wait for a lock that this task holds. Unlock it first: it is not reentrant`;
  return new StackfulError('ERR_STACKFUL_DEADLOCK', message);
}
