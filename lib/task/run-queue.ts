import type { StackOptions } from '../stack/types.js';
export const enum Level {
  High,
  Normal,
  Low,
}

export interface Runnable {
  nextReady: Runnable | undefined;
  level: Level;
  run(): void;
}

/** How many turns a lane lets pass, beyond one for each task that was ahead of it when it began to wait. */
const PATIENCE = 32;
const NOT_PASSED_OVER = -1;

class Lane {
  head: Runnable | undefined = undefined;
  tail: Runnable | undefined = undefined;
  size = 0;
  patience = NOT_PASSED_OVER;

  /** Notes that `ahead` tasks outrank this lane, and tells whether it gets the turn. */
  claimsTurn(ahead: number): boolean {
    if (this.size === 0) return false;
    if (ahead === 0) return true;
    if (this.patience === NOT_PASSED_OVER) this.patience = ahead + PATIENCE;
    return this.patience-- === 0;
  }
}

/** One scheduler's tasks that are ready to run. `schedule` in scheduler.ts adds to it. */
export class RunQueue {
  readonly lanes: readonly [Lane, Lane, Lane] = [new Lane(), new Lane(), new Lane()];
  size = 0;
  /** How many more are ready, but wait for the timer of `scheduleLater`. */
  postponed = 0;
  nextBusy: RunQueue | undefined = undefined;

  /** The queue must not be empty. */
  take(): Runnable {
    const lane = this.#choose();
    const task = lane.head as Runnable;
    lane.head = task.nextReady;
    task.nextReady = undefined;
    if (--lane.size === 0) lane.tail = undefined;
    lane.patience = NOT_PASSED_OVER;
    this.size--;
    return task;
  }

  #choose(): Lane {
    const normal = this.lanes[Level.Normal];
    if (normal.size === this.size) return normal;
    const high = this.lanes[Level.High];
    const low = this.lanes[Level.Low];
    if (low.claimsTurn(high.size + normal.size)) return low;
    return normal.claimsTurn(high.size) ? normal : high;
  }
}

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
