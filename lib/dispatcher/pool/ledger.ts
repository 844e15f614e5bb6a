import { StackfulError } from '../../errors.js';
import type { Job } from './job.js';

/** What a dispatcher has accepted and not finished. It keeps the process alive exactly while that can progress. */
export class Ledger {
  readonly jobs = new Set<Job>();
  queued = 0;
  failed = 0;
  /** Once set, no new work is accepted. */
  closing = false;
  /** Once set, the later steps of accepted work are refused too. */
  closed = false;
  #open = 0;
  #holds = 0;
  #drained: (() => void)[] = [];
  readonly #keepAlive = setInterval(() => {}, 2 ** 30).unref();

  enter(): void {
    this.#open++;
    this.hold(1);
  }

  leave(): void {
    this.hold(-1);
    if (--this.#open === 0) for (const resolve of this.#drained.splice(0)) resolve();
  }

  hold(change: 1 | -1): void {
    this.#holds += change;
    if (this.#holds === 0) this.#keepAlive.unref();
    else if (this.#holds === 1) this.#keepAlive.ref();
  }

  /** Counts work of several jobs as open until its promise has settled, gaps between the jobs included. */
  track<T>(work: Promise<T>): Promise<T> {
    this.enter();
    return new Promise((resolve, reject) => work.then(resolve, reject).then(() => this.leave()));
  }

  drain(): Promise<void> {
    return this.#open === 0 ? Promise.resolve() : new Promise((resolve) => this.#drained.push(resolve));
  }

  dispose(): void {
    clearInterval(this.#keepAlive);
  }
}

export function closedError(message = 'The dispatcher is closed. Create a new one for more jobs'): StackfulError {
  return new StackfulError('ERR_STACKFUL_CLOSED', message);
}
