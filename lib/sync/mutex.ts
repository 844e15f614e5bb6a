import { checkFunction, wrongType } from '../check.js';
import { inspectAs } from '../inspect.js';
import { toDeadline, type WaitOptions } from '../task/deadline.js';
import { lockTaker, mayUnlockFor } from '../task/outside.js';
import type { TaskRecord } from '../task/record.js';
import { Outcome } from '../task/wait-queue.js';
import { heldAlready, holding, notHeld, Permits, settleDebts } from './permits.js';

class LockPermits extends Permits {
  constructor(readonly lock: Exclusive) {
    super(lock.count);
  }

  override waitsFor(): TaskRecord[] {
    const holders = [this.lock.holder, ...(this.lock.readers?.keys() ?? [])];
    // Those that were granted it hold it too, though they have not run since.
    for (let waiter = this.head; waiter !== undefined && waiter.outcome !== Outcome.Waiting; waiter = waiter.next) {
      if (waiter.outcome === Outcome.Granted) holders.push(waiter as TaskRecord);
    }
    return holders.filter((holder) => holder !== undefined && holder !== null);
  }
}

/** @internal A lock that takes all of its permits, and knows who holds it. */
export class Exclusive {
  /** Undefined stands for the code outside all tasks, and null for nobody. */
  holder: TaskRecord | undefined | null = null;
  readonly permits: Permits;

  /** `readers` are those that hold single permits, and how many. */
  constructor(
    readonly count: number,
    readonly readers?: ReadonlyMap<TaskRecord | undefined, number>,
  ) {
    this.permits = new LockPermits(this);
  }

  /** For `util.inspect`. */
  get holderLabel(): string | undefined {
    return this.holder === undefined ? 'code outside tasks' : this.holder?.label;
  }

  lock(what: string, options: WaitOptions | undefined): void {
    const deadline = toDeadline(what, options);
    settleDebts();
    const task = lockTaker();
    if (task !== undefined && this.holder === task) throw heldAlready(what);
    this.permits.take(what, this.count, deadline);
    this.holder = task;
  }

  tryLock(): boolean {
    settleDebts();
    const task = lockTaker();
    if (!this.permits.tryTake(this.count)) return false;
    this.holder = task;
    return true;
  }

  unlock(what: string): void {
    const { holder } = this;
    if (!mayUnlockFor(holder)) throw notHeld(what);
    this.release(holder);
  }

  release(holder: TaskRecord | undefined): void {
    if (this.holder !== holder) return;
    this.permits.give(this.count);
    this.holder = null;
  }

  around<T>(lock: () => void, fn: () => T): T {
    checkFunction('fn', fn);
    const holder = lockTaker();
    return holding(lock, fn, () => this.release(holder));
  }
}

/** @internal */
export let exclusiveOf: (mutex: unknown) => Exclusive;

/** A fair lock that parks the task and not the thread. It is not reentrant. */
export class Mutex {
  readonly #lock = new Exclusive(1);

  get locked(): boolean {
    settleDebts();
    return this.#lock.permits.free === 0;
  }

  lock(options?: WaitOptions): void {
    this.#lock.lock('Mutex.lock()', options);
  }

  /** Locks it if that takes no waiting. */
  tryLock(): boolean {
    return this.#lock.tryLock();
  }

  /** Only the task that locked it may. */
  unlock(): void {
    this.#lock.unlock('Mutex.unlock()');
  }

  /** Calls `fn` with the lock held, and unlocks however that ends. */
  withLock<T>(fn: () => T, options?: WaitOptions): T {
    return this.#lock.around(() => this.lock(options), fn);
  }

  static {
    exclusiveOf = (mutex) => {
      if (typeof mutex === 'object' && mutex !== null && #lock in mutex) return mutex.#lock;
      throw wrongType('mutex', 'a Mutex', mutex);
    };
    inspectAs(Mutex.prototype, 'Mutex', (mutex) => {
      const { holderLabel, permits } = mutex.#lock;
      return { locked: mutex.locked, holder: holderLabel, waiting: permits.countWaiting() };
    });
  }
}
