import { native, type StackKind } from '../binding.js';
import { invalidArgument, wrongType } from '../check.js';
import { StackfulError } from '../errors.js';
import { returnId, takeId } from './ids.js';
import { MiB, usableSize } from './traits.js';
import type { StackContext } from './types.js';

export const enum Use {
  /** Handed out by an allocator. */
  Held,
  /** Something runs on it. */
  Occupied,
  /** Waiting in a pool. */
  Shelved,
  Freed,
}

/** The truth about a stack. It never points to the StackContext, so that a forgotten one can be collected. */
export class Stack {
  use: Use = Use.Held;
  /** What the context layer keeps alive on it from one body to the next. */
  tenant: object | undefined = undefined;

  constructor(
    readonly id: number,
    readonly kind: StackKind,
    readonly size: number,
    /** The set that lists it for as long as it exists, if any. */
    readonly roster: Set<Stack> | undefined,
  ) {}

  free(): void {
    native.release(this.id);
    returnId(this.id);
    this.use = Use.Freed;
    reserved.bytes -= this.size;
    this.roster?.delete(this);
    forgotten.unregister(this);
  }
}

export const reserved = { bytes: 0 };

const forgotten = new FinalizationRegistry<Stack>((stack) => stack.free());

export class StackHandle implements StackContext {
  readonly #stack: Stack;
  readonly sp: bigint;
  readonly size: number;

  constructor(stack: Stack) {
    // A handle's `constructor` is within any user's reach, and a Stack is not.
    if (!(stack instanceof Stack)) throw invalidArgument('Only the built-in allocators make a StackContext');
    this.#stack = stack;
    this.sp = native.startOf(stack.id);
    this.size = stack.size;
    Object.freeze(this);
  }

  static {
    stackOf = (handle) => handle.#stack;
    isHandle = (value): value is StackHandle => typeof value === 'object' && value !== null && #stack in value;
  }
}

export var stackOf: (handle: StackHandle) => Stack;
var isHandle: (value: unknown) => value is StackHandle;

export const LARGEST_UNTRIMMED: number = MiB;
const KEPT_WHEN_TRIMMED = 64 * 1024;

/** A large stack gives its memory back before it waits for the next body. */
export function trimIfLarge(id: number, size: number): void {
  if (size > LARGEST_UNTRIMMED) native.trim(id, KEPT_WHEN_TRIMMED);
}

export function stackRefused(what = 'the memory for a stack'): StackfulError {
  const advice = 'Let some coroutines finish, or give them smaller stacks';
  return new StackfulError('ERR_STACKFUL_STACK_ALLOCATION', `The system refused ${what}. ${advice}`);
}

export function allocateStack(kind: StackKind, requested: number, roster?: Set<Stack>): StackHandle {
  const size = usableSize(requested);
  const id = takeId();
  const refusal = native.allocate(id, kind, size);
  if (refusal !== undefined) {
    returnId(id);
    throw stackRefused(`a stack of ${size} bytes (${refusal})`);
  }
  try {
    const stack = new Stack(id, kind, size, roster);
    const handle = new StackHandle(stack);
    forgotten.register(handle, stack, stack);
    roster?.add(stack);
    reserved.bytes += size;
    return handle;
  } catch (overflow) {
    native.release(id);
    returnId(id);
    throw overflow;
  }
}

/** Refuses a forged, freed or in-use stack. */
export function checkHeld(name: string, value: unknown): StackHandle {
  if (!isHandle(value)) throw wrongType(name, 'a StackContext from a built-in allocator', value);
  const { use } = stackOf(value);
  if (use === Use.Held) return value;
  throw invalidArgument(`"${name}" ${use === Use.Occupied ? 'is in use' : 'has already been deallocated'}`);
}

export function foreignStack(): Error {
  return invalidArgument('"stack" came from another allocator');
}

export function deallocateStack(kind: StackKind, value: unknown): void {
  const stack = stackOf(checkHeld('stack', value));
  if (stack.kind !== kind) throw foreignStack();
  stack.free();
}
