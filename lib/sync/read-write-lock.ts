import { checkFunction } from '../check.js';
import { inspectAs } from '../inspect.js';
import { toDeadline, type WaitOptions } from '../task/deadline.js';
import { lockTaker, mayUnlockFor } from '../task/outside.js';
import { type TaskRecord, tasks } from '../task/record.js';
import { Exclusive } from './mutex.js';
import { heldAlready, holding, notHeld, settleDebts } from './permits.js';

/** A reader takes one permit, and a writer all of them. */
const ALL_PERMITS = 2 ** 30 - 1;

/** Admits many readers or one writer, in order of arrival, so that neither kind starves the other. */
export class ReadWriteLock {
  /** How often each holds it. */
  readonly #readers = new Map<TaskRecord | undefined, number>();
  readonly #writer = new Exclusive(ALL_PERMITS, this.#readers);

  /** A task that is reading may do so again, even past a writer, which would otherwise wait for it in turn. */
  lockRead(options?: WaitOptions): void {
    const what = 'ReadWriteLock.lockRead()';
    const deadline = toDeadline(what, options);
    if (this.tryLockRead()) return;
    const task = tasks.running;
    if (task !== undefined && this.#writer.holder === task) throw heldAlready(what);
    this.#writer.permits.take(what, 1, deadline);
    this.#readers.set(task, 1);
  }

  tryLockRead(): boolean {
    settleDebts();
    const task = lockTaker();
    const held = this.#readers.get(task) ?? 0;
    if (task !== undefined && held > 0) this.#writer.permits.free--;
    else if (!this.#writer.permits.tryTake(1)) return false;
    this.#readers.set(task, held + 1);
    return true;
  }

  unlockRead(): void {
    for (const reader of this.#readers.has(tasks.running) ? [tasks.running] : this.#readers.keys()) {
      if (!mayUnlockFor(reader)) continue;
      this.#releaseRead(reader);
      return;
    }
    throw notHeld('ReadWriteLock.unlockRead()');
  }

  withReadLock<T>(fn: () => T, options?: WaitOptions): T {
    checkFunction('fn', fn);
    const task = lockTaker();
    const release = (): void => this.#releaseRead(task);
    return holding(() => this.lockRead(options), fn, release);
  }

  lockWrite(options?: WaitOptions): void {
    const what = 'ReadWriteLock.lockWrite()';
    settleDebts();
    if (tasks.running !== undefined && this.#readers.has(tasks.running)) throw heldAlready(what);
    this.#writer.lock(what, options);
  }

  tryLockWrite(): boolean {
    return this.#writer.tryLock();
  }

  unlockWrite(): void {
    this.#writer.unlock('ReadWriteLock.unlockWrite()');
  }

  withWriteLock<T>(fn: () => T, options?: WaitOptions): T {
    return this.#writer.around(() => this.lockWrite(options), fn);
  }

  #releaseRead(task: TaskRecord | undefined): void {
    const held = this.#readers.get(task);
    if (held === undefined) return;
    this.#writer.permits.give(1);
    if (held > 1) this.#readers.set(task, held - 1);
    else this.#readers.delete(task);
  }

  static {
    inspectAs(ReadWriteLock.prototype, 'ReadWriteLock', (lock) => {
      const { holderLabel, permits } = lock.#writer;
      return { readers: lock.#readers.size, writer: holderLabel, waiting: permits.countWaiting() };
    });
  }
}
