import { FinalQueue, Outcome, type WaitQueue } from './waiter.js';

export const ignore = (): void => {};

export const enum Ending {
  None,
  Returned,
  Failed,
  Cancelled,
}

/** How a task ended, and those who wait to hear. Most tasks need neither a promise nor a queue. */
export class Result {
  ending: Ending = Ending.None;
  value: unknown = undefined;
  #joiners: WaitQueue | undefined = undefined;
  #promise: Promise<unknown> | undefined = undefined;
  #settlePromise: (() => void) | undefined = undefined;

  get joiners(): WaitQueue {
    this.#joiners ??= new FinalQueue();
    return this.#joiners;
  }

  get promise(): Promise<unknown> {
    this.#promise ??= new Promise((resolve, reject) => {
      const settle = (): void => (this.ending === Ending.Returned ? resolve : reject)(this.value);
      if (this.ending === Ending.None) this.#settlePromise = settle;
      else settle();
    });
    return this.#promise;
  }

  /** The value of a task that has ended, or its error, which then counts as handled. */
  take(): unknown {
    if (this.ending === Ending.Returned) return this.value;
    this.#promise?.catch(ignore);
    throw this.value;
  }

  /** A failure that has no observer, here or elsewhere, becomes a rejected promise for Node to report. */
  publish(ending: Ending, value: unknown, isObserved: boolean): void {
    this.ending = ending;
    this.value = value;
    const joiners = this.#joiners;
    if (ending === Ending.Failed && !isObserved && joiners?.first === undefined) this.#promise = this.promise;
    joiners?.settleAll(Outcome.Granted, undefined);
    this.#settlePromise?.();
    this.#settlePromise = undefined;
  }
}
