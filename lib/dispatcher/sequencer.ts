import { inspectAs } from '../inspect.js';
import { type Admission, callOf } from './admission.js';
import type { Job } from './pool.js';
import { JobState } from './queue.js';
import type { CallOf, JobName, PostOptions, ResultOf } from './types.js';

/** Orders jobs by key. Keys are compared as a `Map` compares them, and an array is several keys. */
export interface Sequencer<Jobs> {
  /** Runs the job once every earlier job with any of its keys has ended. */
  post<Name extends JobName<Jobs>>(
    key: unknown,
    name: Name,
    ...call: CallOf<Jobs[Name], PostOptions>
  ): Promise<ResultOf<Jobs[Name]>>;
  /** Runs the job alone: after every earlier job, and before every later one. */
  postAll<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], PostOptions>
  ): Promise<ResultOf<Jobs[Name]>>;
}

/** A place in the order. It is passed only when its job has ended and all before it are passed, aborted or not. */
class Turn {
  job: Job | undefined = undefined;
  blockers = 0;
  readonly followers: Turn[] = [];

  /** A turn with no keys is a barrier. */
  constructor(readonly keys: readonly unknown[]) {}

  follow(turn: Turn | undefined): void {
    if (turn === undefined || turn === this) return;
    turn.followers.push(this);
    this.blockers++;
  }
}

/** @internal */
export class JobSequencer {
  readonly #admission: Admission;
  /** Each key's last turn since the last barrier, until it is passed. */
  readonly #last = new Map<unknown, Turn>();
  #barrier: Turn | undefined;
  #jobs = 0;

  constructor(admission: Admission) {
    this.#admission = admission;
  }

  post(key: unknown, name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    // A job with no key gets one of its own, so that a barrier still waits for it.
    const keys = !Array.isArray(key) ? [key] : key.length > 0 ? [...key] : [{}];
    return this.#post(new Turn(keys), name, args, options);
  }

  postAll(name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    return this.#post(new Turn([]), name, args, options);
  }

  static {
    inspectAs(JobSequencer.prototype, 'Sequencer', (self) => ({ jobs: self.#jobs, keys: self.#last.size }));
  }

  #post(turn: Turn, name: unknown, args: unknown, options: PostOptions | undefined): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const admission = this.#admission;
      const call = callOf(name, args);
      const checked = admission.check(options);
      admission.admit(checked);
      const ended = (): void => {
        this.#jobs--;
        this.#advance(turn);
      };
      turn.job = admission.accept(call, checked, { resolve, reject, ended });
      this.#jobs++;
      this.#place(turn);
      this.#advance(turn);
    });
  }

  #place(turn: Turn): void {
    turn.follow(this.#barrier);
    for (const key of turn.keys) {
      turn.follow(this.#last.get(key));
      this.#last.set(key, turn);
    }
    if (turn.keys.length > 0) return;
    for (const last of this.#last.values()) turn.follow(last);
    this.#last.clear();
    this.#barrier = turn;
  }

  /** Releases the job of a turn that nothing blocks, or passes the turn if the job has ended. */
  #advance(first: Turn): void {
    if (first.blockers > 0) return;
    const free = [first];
    for (const turn of free) {
      const job = turn.job as Job;
      if (job.state !== JobState.Ended) {
        job.options.pool.release(job);
        continue;
      }
      if (this.#barrier === turn) this.#barrier = undefined;
      for (const key of turn.keys) if (this.#last.get(key) === turn) this.#last.delete(key);
      for (const follower of turn.followers.splice(0)) if (--follower.blockers === 0) free.push(follower);
    }
  }
}
