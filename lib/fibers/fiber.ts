// The `Fiber` of the `fibers` package. Libraries call it without `new`, replace its methods and copy its enumerable
// keys, so it is a plain function with the same properties, and its state is in private fields.
import '../context/root.js';
import { type Token, unwatch, watch } from '../context/collect.js';
import { State } from '../context/routine.js';
import { Signal } from '../context/strand.js';
import { badArgument, withCode } from './errors.js';
import { pool } from './pool.js';
import { type FiberFunction, FiberRoutine, NO_ARGUMENT } from './routine.js';
import type { FiberConstructor } from './types.js';

/** Lets a subclass put its private fields on an object that exists. */
class Adopter {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: the returned object becomes the subclass's `this`
    return target;
  }
}

class FiberState extends Adopter {
  readonly #fn: FiberFunction;
  /** Set from the start of a run to its end. */
  #routine: FiberRoutine | undefined;
  #token: Token | undefined;

  constructor(fiber: object, fn: FiberFunction, routine?: FiberRoutine) {
    super(fiber);
    this.#fn = fn;
    this.#routine = routine;
  }

  static is(value: unknown): value is FiberState {
    return typeof value === 'object' && value !== null && #fn in value;
  }

  /** A run that has ended stays here if something else ended it, as the collector does. */
  static routineOf(fiber: unknown): FiberRoutine | undefined {
    if (!FiberState.is(fiber)) throw badArgument('Illegal invocation');
    const routine = fiber.#routine;
    return routine?.state === State.Done ? undefined : routine;
  }

  static start(fiber: FiberState, first: unknown): unknown {
    const routine = new FiberRoutine(fiber.#fn);
    pool.take();
    try {
      fiber.#token ??= watch(routine);
      fiber.#token.watch.routine = fiber.#routine = routine;
      routine.handle = fiber;
      return routine.start(first);
    } finally {
      routine.handle = undefined;
      if (routine.state !== State.Suspended) FiberState.#end(fiber, routine);
    }
  }

  /** Without a signal, it unwinds. */
  static enter(fiber: FiberState, routine: FiberRoutine, signal?: Signal, value?: unknown): unknown {
    routine.handle = fiber;
    try {
      return signal === undefined ? routine.unwind() : routine.resume(signal, value);
    } finally {
      routine.handle = undefined;
      if (routine.state === State.Done) FiberState.#end(fiber, routine);
    }
  }

  static #end(fiber: FiberState, routine: FiberRoutine): void {
    const token = fiber.#token;
    fiber.#routine = undefined;
    // It has a stack still if the switch to it never happened.
    if (routine.state === State.Created) routine.unwind();
    fiber.#token = undefined;
    if (token !== undefined) unwatch(token);
    pool.give();
  }
}

export const Fiber = function Fiber(this: object, ...args: unknown[]): object {
  if (args.length !== 1) throw badArgument('Fiber expects 1 argument');
  if (typeof args[0] !== 'function') throw badArgument('Fiber expects a function');
  const fn = args[0] as FiberFunction;
  return new.target ? new FiberState(this, fn) : new (Fiber as unknown as FiberConstructor)(fn);
} as unknown as FiberConstructor;

function notYielding(routine: FiberRoutine | undefined): Error {
  const code = routine?.state === State.Running ? 'ERR_STACKFUL_RUNNING' : 'ERR_STACKFUL_DONE';
  return withCode(code, new Error('This Fiber is not yielding'));
}

const methods = {
  get started(): boolean | undefined {
    if (!FiberState.is(this)) return undefined;
    const routine = FiberState.routineOf(this);
    return routine !== undefined && routine.state !== State.Created;
  },
  // Assignments to what cannot be set are ignored, in strict code too: a copy of every key makes them.
  set started(_ignored: unknown) {},

  reset(this: FiberState, ...args: unknown[]): unknown {
    const routine = FiberState.routineOf(this);
    if (routine === undefined || routine.state === State.Created) return undefined;
    if (routine.state !== State.Suspended) throw notYielding(routine);
    if (args.length > 0) throw badArgument('reset() expects no arguments');
    return FiberState.enter(this, routine);
  },

  run(this: FiberState, ...args: unknown[]): unknown {
    const routine = FiberState.routineOf(this);
    if (routine?.state === State.Running) {
      throw withCode('ERR_STACKFUL_RUNNING', new Error('This Fiber is already running'));
    }
    // The misspelling is that of `fibers`.
    if (args.length > 1) throw badArgument('run() excepts 1 or no arguments');
    if (routine?.state === State.Suspended) return FiberState.enter(this, routine, Signal.Value, args[0]);
    return FiberState.start(this, args.length === 0 ? NO_ARGUMENT : args[0]);
  },

  throwInto(this: FiberState, ...args: unknown[]): unknown {
    const routine = FiberState.routineOf(this);
    if (routine?.state !== State.Suspended) throw notYielding(routine);
    if (args.length > 1) throw badArgument('throwInto() expects 1 or no arguments');
    return FiberState.enter(this, routine, Signal.Throw, args[0]);
  },
};

const statics = {
  yield(...args: unknown[]): unknown {
    const routine = FiberRoutine.innermost;
    if (routine === undefined) {
      throw withCode('ERR_STACKFUL_OUTSIDE_COROUTINE', new Error('yield() called with no fiber running'));
    }
    if (args.length > 1 && routine.unwinding === undefined) throw badArgument('yield() expects 1 or no arguments');
    return routine.suspend(args[0]);
  },

  get current(): object | undefined {
    const routine = FiberRoutine.innermost;
    if (routine === undefined) return undefined;
    // The `finally` blocks of a collected fiber get a stand-in for the object that is gone.
    routine.handle ??= new FiberState(Object.create(Fiber.prototype), routine.fn, routine);
    return routine.handle;
  },
  set current(_ignored: unknown) {},

  get poolSize(): number {
    return pool.size;
  },
  set poolSize(size: unknown) {
    pool.resize(Number(size));
  },

  get fibersCreated(): number {
    return pool.created;
  },
  set fibersCreated(_ignored: unknown) {},
};

Object.defineProperties(Fiber.prototype, Object.getOwnPropertyDescriptors(methods));
Object.defineProperties(Fiber, Object.getOwnPropertyDescriptors(statics));
