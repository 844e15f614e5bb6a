import type { Routine } from '../context/routine.js';
import { thread } from '../context/strand.js';
import { StackfulError } from '../errors.js';

/** A body's side of its coroutine. Both functions work when detached, as callbacks. */
export interface Yielder<Yield = unknown, Return = unknown, Next = unknown> {
  /** Suspends the coroutine, from any depth. Returns the value of the next `resume`. */
  yield(value: Yield): Next;
  /** Unwinds the coroutine, which then returns `value`. */
  exit(value: Return): never;
}

function notRunning(routine: Routine): StackfulError {
  return new StackfulError(
    'ERR_STACKFUL_OUTSIDE_COROUTINE',
    `${routine.label} is not the running one, so its yielder cannot be used. Use it only in calls that its body ` +
      'makes, not after an await, in a later callback or in another coroutine',
  );
}

/** @internal */
export class RoutineYielder implements Yielder {
  readonly #routine: Routine;
  #yield: ((value: unknown) => unknown) | undefined;

  constructor(routine: Routine) {
    this.#routine = routine;
  }

  get yield(): (value: unknown) => unknown {
    this.#yield ??= yieldFunction(this.#routine);
    return this.#yield;
  }

  get exit(): (value: unknown) => never {
    const routine = this.#routine;
    return (value) => {
      if (thread.strand.coroutine !== routine) throw notRunning(routine);
      return routine.exit(value);
    };
  }
}

function yieldFunction(routine: Routine): (value: unknown) => unknown {
  return (value) => {
    if (thread.strand.coroutine !== routine) throw notRunning(routine);
    return routine.suspend(value);
  };
}
