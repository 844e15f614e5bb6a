import { checkArgs, checkName, type Desk } from './desk.js';
import { type Job, Stage } from './pool/job.js';
import type { CallOf, JobName, PostOptions, ResultOf } from './types.js';
import { type Call, Mode } from './wire/messages.js';
import { pack } from './wire/payload.js';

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

  constructor(readonly keys: readonly unknown[]) {}

  follow(turn: Turn | undefined): void {
    if (turn === undefined || turn === this) return;
    turn.followers.push(this);
    this.blockers++;
  }
}

export class JobSequencer {
  readonly #desk: Desk;
  /** Each key's last turn since the last barrier, until it is passed. */
  readonly #last = new Map<unknown, Turn>();
  #barrier: Turn | undefined;

  constructor(desk: Desk) {
    this.#desk = desk;
  }

  post(key: unknown, name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    // A job with no key gets one of its own, so that a barrier still waits for it.
    const keys = !Array.isArray(key) ? [key] : key.length > 0 ? [...key] : [{}];
    return this.#post(keys, name, args, options, (turn) => {
      turn.follow(this.#barrier);
      for (const each of keys) {
        turn.follow(this.#last.get(each));
        this.#last.set(each, turn);
      }
    });
  }

  postAll(name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    return this.#post([], name, args, options, (turn) => {
      turn.follow(this.#barrier);
      for (const last of this.#last.values()) turn.follow(last);
      this.#last.clear();
      this.#barrier = turn;
    });
  }

  #post(
    keys: readonly unknown[],
    name: unknown,
    args: unknown,
    options: PostOptions | undefined,
    place: (turn: Turn) => void,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const desk = this.#desk;
      const call: Call = [checkName('name', name), Mode.Call, checkArgs(args)];
      const terms = desk.terms(options);
      desk.admit(terms);
      const turn = new Turn(keys);
      const ended = (): void => {
        if (turn.blockers === 0) this.#advance(turn);
      };
      turn.job = desk.accept(call[0], pack(call, terms.transfer), terms, { resolve, reject, ended });
      place(turn);
      if (turn.blockers === 0) this.#advance(turn);
    });
  }

  /** Releases the job of a turn that nothing blocks, or passes the turn if the job has ended. */
  #advance(first: Turn): void {
    const free = [first];
    for (const turn of free) {
      const job = turn.job as Job;
      if (job.stage !== Stage.Ended) {
        job.placement.pool.release(job);
        continue;
      }
      if (this.#barrier === turn) this.#barrier = undefined;
      for (const key of turn.keys) if (this.#last.get(key) === turn) this.#last.delete(key);
      for (const follower of turn.followers.splice(0)) if (--follower.blockers === 0) free.push(follower);
    }
  }
}
