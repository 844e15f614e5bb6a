import { checkFunction, checkInteger, checkOptions } from '../check.js';
import { inspectAs } from '../inspect.js';
import { toDeadline, type WaitOptions } from '../task/deadline.js';
import { holding, Permits, settleDebts } from './permits.js';

export interface AcquireOptions extends WaitOptions {
  /** How many to take at once. The default is 1. */
  permits?: number | undefined;
}

function permitsIn(options: AcquireOptions | undefined): number {
  checkOptions(options);
  const permits = options?.permits;
  return permits === undefined ? 1 : checkInteger('permits', permits, 1);
}

/** Counts permits, and hands them out in order of arrival. They have no owner: any code may release. */
export class Semaphore {
  readonly #permits: Permits;

  constructor(permits: number) {
    this.#permits = new Permits(checkInteger('permits', permits, 0));
  }

  get available(): number {
    settleDebts();
    return this.#permits.free;
  }

  acquire(options?: AcquireOptions): void {
    this.#take(permitsIn(options), options);
  }

  /** Takes the permits if they are there and nobody is waiting. */
  tryAcquire(permits = 1): boolean {
    checkInteger('permits', permits, 1);
    settleDebts();
    return this.#permits.tryTake(permits);
  }

  release(permits = 1): void {
    this.#permits.give(checkInteger('permits', permits, 1, Number.MAX_SAFE_INTEGER - this.#permits.free));
  }

  /** Calls `fn` with the permits held, and releases them however that ends. */
  withPermit<T>(fn: () => T, options?: AcquireOptions): T {
    checkFunction('fn', fn);
    const count = permitsIn(options);
    const release = (): void => this.#permits.give(count);
    return holding(() => this.#take(count, options), fn, release);
  }

  #take(count: number, options: WaitOptions | undefined): void {
    const deadline = toDeadline('Semaphore.acquire()', options);
    settleDebts();
    this.#permits.take('Semaphore.acquire()', count, deadline);
  }

  static {
    inspectAs(Semaphore.prototype, 'Semaphore', (semaphore) => ({
      available: semaphore.available,
      waiting: semaphore.#permits.countWaiting(),
    }));
  }
}
