import { StackfulError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { type Admission, callOf, checkArgs, checkName } from './admission.js';
import type { Call } from './clone.js';
import type { JobOptions } from './pool.js';
import { Mode, recordError } from './protocol.js';
import type { JobTaking, PostOptions, ResultOf } from './types.js';

/** Jobs that run one after another. Steps are added in place, and behave as `then`, `catch` and `finally` do. */
export interface Chain<Jobs, Result, Results extends unknown[] = unknown[]> {
  /** Adds a step that is called with the result so far. */
  next<Name extends JobTaking<Jobs, [Result]>>(
    name: Name,
  ): Chain<Jobs, ResultOf<Jobs[Name]>, [...Results, ResultOf<Jobs[Name]>]>;
  /** Adds a step that is called with the error of an earlier one. The chain goes on with its result. */
  onError<Name extends JobTaking<Jobs, [never]>>(
    name: Name,
  ): Chain<Jobs, Result | ResultOf<Jobs[Name]>, [...Results, ResultOf<Jobs[Name]>]>;
  /** Adds a step that is called with nothing, whatever came before. It changes the outcome only by failing. */
  finally<Name extends JobTaking<Jobs, []>>(name: Name): Chain<Jobs, Result, [...Results, ResultOf<Jobs[Name]>]>;
  /** Starts the chain, the first time, and resolves to its last result. */
  run(): Promise<Result>;
  /** Each step's result, by position. A step that has not run, was skipped or failed has `undefined`. */
  readonly results: Readonly<Partial<Results>>;
}

type StepKind = 'next' | 'onError' | 'finally';
type Outcome = { value: unknown } | { error: unknown };

/** @internal */
export class JobChain {
  readonly #admission: Admission;
  readonly #args: readonly unknown[];
  readonly #name: string;
  readonly #options: JobOptions;
  readonly #steps: { kind: StepKind; name: string }[] = [];
  readonly #results: unknown[] = [undefined];
  #run: Promise<unknown> | undefined;
  #hasEnded = false;
  #lastEnded: Promise<void> | undefined;

  constructor(admission: Admission, name: unknown, args: unknown, options: PostOptions | undefined) {
    this.#admission = admission;
    this.#name = checkName('name', name);
    this.#args = checkArgs(args);
    this.#options = admission.check(options);
  }

  get results(): unknown[] {
    return [...this.#results];
  }

  next(name: string): this {
    return this.#add('next', name);
  }

  onError(name: string): this {
    return this.#add('onError', name);
  }

  finally(name: string): this {
    return this.#add('finally', name);
  }

  run(): Promise<unknown> {
    this.#run ??= this.#admission.pending.track(
      this.#runSteps().finally(() => {
        this.#hasEnded = true;
      }),
    );
    return this.#run;
  }

  static {
    inspectAs(JobChain.prototype, 'Chain', (chain) => ({
      state: chain.#run === undefined ? 'not started' : chain.#hasEnded ? 'ended' : 'running',
      steps: [chain.#name, ...chain.#steps.map(({ name }) => name)],
    }));
  }

  #add(kind: StepKind, name: string): this {
    if (this.#run !== undefined) {
      throw new StackfulError('ERR_STACKFUL_RUNNING', 'This chain has been started. Add every step before run()');
    }
    this.#steps.push({ kind, name: checkName('name', name) });
    this.#results.push(undefined);
    return this;
  }

  async #runSteps(): Promise<unknown> {
    this.#admission.admit(this.#options);
    const later = { ...this.#options, transfer: undefined };
    let outcome = await this.#step(0, callOf(this.#name, this.#args), this.#options);
    for (const [index, { kind, name }] of this.#steps.entries()) {
      if (kind === 'finally') {
        // Cleaning up is what an aborted chain still does.
        const cleaned = await this.#step(index + 1, [name, Mode.Call, []], { ...later, signal: undefined });
        if ('error' in cleaned) outcome = cleaned;
      } else if ('value' in outcome) {
        if (kind === 'next') outcome = await this.#step(index + 1, [name, Mode.Call, [outcome.value]], later);
      } else if (kind === 'onError') {
        outcome = await this.#step(index + 1, [name, Mode.Recover, [recordError(outcome.error)]], later);
      }
    }
    if ('error' in outcome) throw outcome.error;
    return outcome.value;
  }

  async #step(index: number, call: Call, options: JobOptions): Promise<Outcome> {
    // A cancelled step can reject before its code has stopped, and the next must not overlap it.
    if (index > 0 && !options.signal?.aborted) await this.#lastEnded;
    try {
      const value = await new Promise((resolve, reject) => {
        let onEnd: () => void;
        const ended = new Promise<void>((resolve) => {
          onEnd = resolve;
        });
        this.#admission.start(call, options, { resolve, reject, ended: () => onEnd() });
        this.#lastEnded = ended;
      });
      this.#results[index] = value;
      return { value };
    } catch (error) {
      return { error };
    }
  }
}
