import { checkFunction, wrongType } from '../check.js';
import { toDeadline, type WaitOptions } from '../task/deadline.js';
import { type TaskRecord, tasks } from '../task/record.js';
import { heldAlready, holding, notHeld, Permits, settleDebts } from './permits.js';

/** @internal A lock that takes all of its permits, and knows who holds it. */
export class Exclusive {
  /** Undefined stands for the code outside all tasks, and null for nobody. */
  holder: TaskRecord | undefined | null = null;
  readonly permits: Permits;

  constructor(readonly count: number) {
    this.permits = new Permits(count);
  }

  lock(what: string, options: WaitOptions | undefined): void {
    const deadline = toDeadline(what, options);
    settleDebts();
    const task = tasks.running;
    if (task !== undefined && this.holder === task) throw heldAlready(what);
    this.permits.take(what, this.count, deadline);
    this.holder = task;
  }

  tryLock(): boolean {
    settleDebts();
    if (!this.permits.tryTake(this.count)) return false;
    this.holder = tasks.running;
    return true;
  }

  unlock(what: string): void {
    if (this.holder !== tasks.running) throw notHeld(what);
    this.release(tasks.running);
  }

  release(holder: TaskRecord | undefined): void {
    if (this.holder !== holder) return;
    this.permits.give(this.count);
    this.holder = null;
  }

  around<T>(lock: () => void, fn: () => T): T {
    checkFunction('fn', fn);
    const holder = tasks.running;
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
  }
}
