import { StackfulError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { type Admission, checkArgs, checkName } from './admission.js';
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

type Step = { readonly kind: 'next' | 'onError' | 'finally'; readonly name: string; result?: unknown };
type Outcome = { value: unknown } | { error: unknown };

/** @internal */
export class JobChain {
  readonly #admission: Admission;
  readonly #args: readonly unknown[];
  readonly #options: JobOptions;
  readonly #steps: Step[] = [];
  #run: Promise<unknown> | undefined;
  #hasEnded = false;
  #lastEnded: Promise<void> | undefined;

  constructor(admission: Admission, name: unknown, args: unknown, options: PostOptions | undefined) {
    this.#admission = admission;
    this.#add('next', name);
    this.#args = checkArgs(args);
    this.#options = admission.check(options);
  }

  get results(): unknown[] {
    return this.#steps.map(({ result }) => result);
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
      steps: chain.#steps.map(({ name }) => name),
    }));
  }

  #add(kind: Step['kind'], name: unknown): this {
    if (this.#run !== undefined) {
      throw new StackfulError('ERR_STACKFUL_RUNNING', 'This chain has been started. Add every step before run()');
    }
    this.#steps.push({ kind, name: checkName('name', name) });
    return this;
  }

  async #runSteps(): Promise<unknown> {
    this.#admission.admit(this.#options);
    const [first, ...rest] = this.#steps as [Step, ...Step[]];
    const later = { ...this.#options, transfer: undefined };
    let outcome = await this.#runStep(first, Mode.Call, [...this.#args], this.#options);
    for (const step of rest) {
      if (step.kind === 'finally') {
        // Cleaning up is what an aborted chain still does.
        const cleaned = await this.#runStep(step, Mode.Call, [], { ...later, signal: undefined });
        if ('error' in cleaned) outcome = cleaned;
      } else if (step.kind === 'next' && 'value' in outcome) {
        outcome = await this.#runStep(step, Mode.Call, [outcome.value], later);
      } else if (step.kind === 'onError' && 'error' in outcome) {
        outcome = await this.#runStep(step, Mode.Recover, [recordError(outcome.error)], later);
      }
    }
    if ('error' in outcome) throw outcome.error;
    return outcome.value;
  }

  async #runStep(step: Step, mode: Mode, args: unknown[], options: JobOptions): Promise<Outcome> {
    // A cancelled step can reject before its code has stopped, and the next must not overlap it.
    if (this.#lastEnded !== undefined && !options.signal?.aborted) await this.#lastEnded;
    try {
      step.result = await new Promise((resolve, reject) => {
        let onEnd: () => void;
        const ended = new Promise<void>((resolve) => {
          onEnd = resolve;
        });
        this.#admission.start([step.name, mode, args], options, { resolve, reject, ended: () => onEnd() });
        this.#lastEnded = ended;
      });
      return { value: step.result };
    } catch (error) {
      return { error };
    }
  }
}
