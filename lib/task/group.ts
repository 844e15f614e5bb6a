import type { StackOptions } from '../stack/types.js';
import { RunQueue } from './run-queue.js';

/** What stands behind a Scheduler. */
export class Group extends RunQueue {
  staged = 0;
  live = 0;
  terminated = 0;
  #whenDrained: (() => void)[] = [];

  constructor(readonly defaults: StackOptions | undefined) {
    super();
  }

  drained(): Promise<void> {
    return this.live === 0 ? Promise.resolve() : new Promise((resolve) => this.#whenDrained.push(resolve));
  }

  taskEnded(): void {
    this.terminated++;
    if (--this.live > 0 || this.#whenDrained.length === 0) return;
    for (const resolve of this.#whenDrained.splice(0)) resolve();
  }
}
