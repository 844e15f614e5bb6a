import { type Body, Routine, State, Unwinding } from '../context/routine.js';
import { toSpec } from '../context/spec.js';
import { Signal } from '../context/strand.js';
import { isAllocationFailure } from '../errors.js';
import { withCode } from './errors.js';

export type FiberFunction = (first?: unknown) => unknown;

/** Code written for `fibers` expects this Error in place of a ForcedUnwind. */
class Zombie extends Unwinding {
  override readonly error = new Error('This Fiber is a zombie');
}

/** The first value of a fiber whose `run` was given none: its function then gets no argument. */
export const NO_ARGUMENT: unique symbol = Symbol('no argument');

function body(routine: FiberRoutine, first: unknown): unknown {
  const result = first === NO_ARGUMENT ? routine.fn.call(globalThis) : routine.fn.call(globalThis, first);
  // A function that catches the zombie error gives `reset` its result.
  if (routine.unwinding !== undefined) routine.unwinding.value = result;
  return result;
}

/** One run of a fiber's function, from its start to its end. */
export class FiberRoutine extends Routine {
  constructor(readonly fn: FiberFunction) {
    super(body as Body, toSpec(undefined));
    this.self = this;
  }

  /** The innermost fiber among the running routines, so that a fiber can yield from a coroutine inside it. */
  static get innermost(): FiberRoutine | undefined {
    let routine = Routine.current;
    while (routine !== undefined && !(routine instanceof FiberRoutine)) routine = routine.parent;
    return routine;
  }

  /** Runs the function until it yields or ends. */
  start(first: unknown): unknown {
    try {
      this.prepare();
      return this.resume(Signal.Value, first);
    } catch (error) {
      if (this.state !== State.Created || !isAllocationFailure(error)) throw error;
      throw withCode('ERR_STACKFUL_STACK_ALLOCATION', new RangeError('Out of memory', { cause: error }));
    }
  }

  /** Makes every yield throw until the function has ended. Returns what it returned. */
  override unwind(): unknown {
    if (this.state !== State.Suspended) return super.unwind();
    const zombie = new Zombie();
    this.unwinding = zombie;
    try {
      return this.resume(Signal.Throw, zombie.error);
    } finally {
      // The switch never happened.
      if (this.state === State.Suspended) this.unwinding = undefined;
    }
  }

  override get label(): string {
    return 'The fiber';
  }
}
