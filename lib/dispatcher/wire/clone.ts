// Structured cloning that keeps the class of a shared lock, however deep in a value it lies.
//
// A lock has one enumerable getter, which cloning calls. The getter adds the lock to a list that is cloned after the
// value, in the same message. Cloning keeps identity, so the receiver finds the copies in that list and restores them.
import { StackfulError } from '../../errors.js';

export type Parcel = [value: unknown, travellers?: object[]];

const KEY = 'stackful.shared';
type Label = [kind: string, words: Int32Array];

const kinds = new Map<string, object>();
const labels = new WeakMap<object, Label>();
let boarding: object[] | undefined;

function readLabel(this: object): Label | undefined {
  boarding?.push(this);
  return labels.get(this);
}

export function defineTraveller(kind: string, prototype: object): void {
  kinds.set(kind, prototype);
}

export function makeTraveller(object: object, kind: string, words: Int32Array): void {
  labels.set(object, [kind, words]);
  Object.defineProperty(object, KEY, { get: readLabel, enumerable: true, configurable: false });
}

/** The shared memory of `value`, if it is a lock of this kind. */
export function wordsOf(value: unknown, kind: string): Int32Array | undefined {
  const label = labels.get(value as object);
  return label?.[0] === kind ? label[1] : undefined;
}

/** Runs `clone`, which must clone the list that it is given after everything else. */
export function withTravellers<T>(clone: (travellers: object[]) => T): T {
  const outer = boarding;
  boarding = [];
  try {
    return clone(boarding);
  } finally {
    boarding = outer;
  }
}

export function restore(travellers: object[] | undefined): void {
  for (const copy of travellers ?? []) {
    const label = (copy as { [KEY]?: Label })[KEY];
    // A getter in the value may have read a lock that is not itself part of the value.
    if (label === undefined || labels.has(copy)) continue;
    Object.setPrototypeOf(copy, kinds.get(label[0]) as object);
    makeTraveller(copy, ...label);
  }
}

export function notCloneable(what: string, cause: unknown): StackfulError {
  const reason = cause instanceof Error ? ` (${cause.message})` : '';
  return new StackfulError(
    'ERR_STACKFUL_NOT_CLONEABLE',
    `${what} could not be cloned to another thread${reason}. Pass only what structuredClone accepts`,
    { cause },
  );
}
