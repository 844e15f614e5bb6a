// Near a stack's limit any call may throw. So a wait is set up and taken down by the scheduler, on the main stack,
// and whoever ends a wait makes one call, `settle`, which does all of its work or none.
import type { TaskRecord } from './record.js';

/** How a wait ended. */
export const enum Outcome {
  Waiting,
  /** It got what it waited for, and returns `value`. */
  Granted,
  /** It returns `value`, and got nothing that could be lost. */
  Dismissed,
  /** It throws `value`. */
  Failed,
  TimedOut,
  Aborted,
  /** It throws a ForcedUnwind. */
  Interrupted,
}

export interface Waiter {
  previous: Waiter | undefined;
  next: Waiter | undefined;
  outcome: Outcome;
  /** What it brings while it waits, such as a message to send. */
  offer: unknown;
  value: unknown;
  /** Ends the wait, unless something else has. */
  settle(outcome: Outcome, value: unknown): void;
}

/** Something to wait for. */
export class Blocker {
  /** Whether a grant cannot be undone, so that a cancellation that comes after it must leave it alone. */
  isFinal = false;
  /** Whether its `enter` is that of WaitQueue. */
  readonly isPlainQueue: boolean = false;

  /** The waiter has parked. */
  enter(_waiter: Waiter): void {}

  /**
   * The waiter is about to go on. If it `declines` what it was granted, that must go to another. For one that keeps a
   * grant or was dismissed, it may be called on a task's stack, and must be safe to call again if it throws.
   */
  leave(_waiter: Waiter, _declines: boolean): void {}

  /** The tasks that hold what its waiters want, for a dump. */
  waitsFor(): TaskRecord[] {
    return [];
  }
}

/** Waiters in order of arrival. One that has been settled keeps its place until it goes on. */
export class WaitQueue extends Blocker {
  override readonly isPlainQueue: boolean = true;
  head: Waiter | undefined = undefined;
  tail: Waiter | undefined = undefined;
  /** None before this one is waiting. */
  cursor: Waiter | undefined = undefined;

  /** The one that has waited longest. */
  get first(): Waiter | undefined {
    let waiter = this.cursor;
    while (waiter !== undefined && waiter.outcome !== Outcome.Waiting) waiter = waiter.next;
    this.cursor = waiter;
    return waiter;
  }

  /** How many are waiting. It walks the queue, and so is only for diagnostics. */
  countWaiting(): number {
    let count = 0;
    for (let waiter = this.cursor; waiter !== undefined; waiter = waiter.next) {
      if (waiter.outcome === Outcome.Waiting) count++;
    }
    return count;
  }

  override enter(waiter: Waiter): void {
    const { tail } = this;
    waiter.previous = tail;
    if (tail === undefined) this.head = waiter;
    else tail.next = waiter;
    this.tail = waiter;
    this.cursor ??= waiter;
  }

  override leave(waiter: Waiter, _declines: boolean): void {
    const { previous, next } = waiter;
    if (previous === undefined) this.head = next;
    else previous.next = next;
    if (next === undefined) this.tail = previous;
    else next.previous = previous;
    if (this.cursor === waiter) this.cursor = next;
    waiter.previous = waiter.next = undefined;
  }

  settleAll(outcome: Outcome, value: unknown): void {
    for (let waiter = this.cursor; waiter !== undefined; waiter = waiter.next) waiter.settle(outcome, value);
    this.cursor = undefined;
  }
}
