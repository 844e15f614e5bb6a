import { inspectAs } from '../inspect.js';
import type { Coroutine } from './coroutine.js';

/** Follows the protocol of a generator object: it can be asked again once done, and leaving it early unwinds. */
export class CoroutineIterator<Yield, Return, Next> {
  readonly #coroutine: Coroutine<Yield, Return, Next>;

  constructor(coroutine: Coroutine<Yield, Return, Next>) {
    this.#coroutine = coroutine;
  }

  next(value?: Next): IteratorResult<Yield, Return> {
    const coroutine = this.#coroutine;
    return coroutine.state === 'done' ? { value: undefined as Return, done: true } : coroutine.resume(value as Next);
  }

  return(value?: Return): IteratorResult<Yield, Return> {
    this.#coroutine.unwind();
    return { value: value as Return, done: true };
  }

  throw(error?: unknown): IteratorResult<Yield, Return> {
    if (this.#coroutine.state === 'done') throw error;
    return this.#coroutine.throw(error);
  }

  [Symbol.iterator](): this {
    return this;
  }

  [Symbol.dispose](): void {
    this.#coroutine.unwind();
  }

  static {
    inspectAs(CoroutineIterator.prototype, 'CoroutineIterator', (iterator) => ({ state: iterator.#coroutine.state }));
  }
}

/** It has `map`, `take` and the other helpers on the Nodes that have them. */
export const iteratorPrototype: object = Object.getPrototypeOf(Object.getPrototypeOf([].values()));
Object.setPrototypeOf(CoroutineIterator.prototype, iteratorPrototype);
