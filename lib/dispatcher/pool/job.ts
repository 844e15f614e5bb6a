import type { Payload } from '../wire/payload.js';
import type { Feeder } from './feeder.js';
import type { Pool } from './pool.js';
import type { Thread } from './thread.js';

export const enum Stage {
  /** Accepted, and kept from the threads for now. */
  Held,
  /** In a lane, where a thread may start it at any moment. */
  Offered,
  Started,
  Ended,
}

export interface Placement {
  readonly pool: Pool;
  readonly queue: number | undefined;
  /** An index into `PRIORITIES`. */
  readonly priority: number;
  readonly signal: AbortSignal | undefined;
}

/** Whoever waits for a job. */
export interface Outlet {
  resolve(value: unknown): void;
  /** May come before `ended`, and more than once. The first outcome counts. */
  reject(error: unknown): void;
  item?(value: unknown): void;
  /** The job has been told to stop, or the dispatcher has begun to close. */
  notice?(): void;
  /** The job is over for certain: it has left its thread, or will never reach one. */
  ended?(): void;
}

/** A pool's record of one job. */
export class Job {
  stage = Stage.Held;
  /** Orders jobs by when they were released to the threads. */
  id = 0;
  feeder: Feeder | undefined = undefined;
  position = 0;
  thread: Thread | undefined = undefined;
  /** How many threads died while they were receiving it. */
  failedDeliveries = 0;
  /** Set once it has been told to stop. */
  cancelled: { error: unknown; timer: NodeJS.Timeout | undefined } | undefined = undefined;
  forgetSignal: (() => void) | undefined = undefined;

  constructor(
    readonly name: string,
    public payload: Payload | undefined,
    readonly placement: Placement,
    readonly outlet: Outlet,
  ) {}
}
