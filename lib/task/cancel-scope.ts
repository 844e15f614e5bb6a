// Shields and scopes decide whether a wait is interrupted. Each belongs to the routine that opened it and not to the
// task, because a coroutine can yield from inside one, and even go on in another task.
import { isPromise } from 'node:util/types';
import { checkFunction } from '../check.js';
import { Routine } from '../context/routine.js';
import { ForcedUnwind } from '../forced-unwind.js';
import type { TaskRecord } from './record.js';

/** @internal The order to unwind a task or a scope. It stays in force until that has ended. */
export class Interruption {
  readonly error = new ForcedUnwind();
  /** How often it was thrown. */
  count = 0;

  constructor(readonly reason: unknown) {}

  /** Whether code that throws `error` is only obeying: it may have heard through a signal rather than a wait. */
  explains(error: unknown): boolean {
    if (error === this.error || (error === this.reason && error !== undefined)) return true;
    try {
      return (error as Error).name === 'AbortError';
    } catch {
      return false;
    }
  }

  /** If a body that was interrupted has returned a promise, keeps a rejection that only obeys from being reported. */
  excuse(returned: unknown): void {
    if (!isPromise(returned)) return;
    Promise.prototype.then.call(returned, undefined, (error) => {
      // Its own wait may have been unwound by an interruption further in or out.
      if (!(error instanceof ForcedUnwind || this.explains(error))) throw error;
    });
  }
}

/** @internal */
export class CancelScope {
  outer: CancelScope | undefined = undefined;
  interruption: Interruption | undefined = undefined;

  constructor(readonly isShield: boolean) {}

  /** An interruption has reached it. It adds the tasks that must be cancelled with it to `pending`. */
  stopChildren(_reason: unknown, _pending: TaskRecord[]): void {}
}

/** Each routine's innermost cancel scope. */
const cancelScopes = new WeakMap<Routine, { innermost: CancelScope | undefined }>();

/** @internal Calls `fn` inside `cancelScope`. */
export function within<T>(cancelScope: CancelScope, routine: Routine, fn: () => T): T {
  let slot = cancelScopes.get(routine);
  if (slot === undefined) {
    slot = { innermost: undefined };
    cancelScopes.set(routine, slot);
  }
  cancelScope.outer = slot.innermost;
  slot.innermost = cancelScope;
  try {
    return fn();
  } finally {
    slot.innermost = cancelScope.outer;
  }
}

/** @internal How many scopes are interrupted. While none is, only a cancelled task needs to look at its cancel scopes. */
export const interruptedScopes = { count: 0 };

/** @internal The outermost interruption that reaches a wait in `from`, inside the task that runs `root`. */
export function findInterruption(
  from: Routine,
  root: Routine,
  cancellation: Interruption | undefined,
): Interruption | undefined {
  let found: Interruption | undefined;
  for (let routine = from; ; routine = routine.parent as Routine) {
    for (let scope = cancelScopes.get(routine)?.innermost; scope !== undefined; scope = scope.outer) {
      if (scope.isShield) return found;
      found = scope.interruption ?? found;
    }
    if (routine === root) return cancellation ?? found;
  }
}

/**
 * @internal The scopes that an interruption of `top`, or else of all of `root`, reaches: those open inside it, outermost
 * first, down to the first shield. `innermost` is the last of the routines that run inside `root`, if that is known.
 */
export function scopesInside(
  root: Routine,
  top: CancelScope | undefined,
  innermost: Routine | undefined,
): CancelScope[] {
  const scopes: CancelScope[] = [];
  for (let routine = innermost; routine !== undefined; routine = routine.parent) {
    for (let scope = cancelScopes.get(routine)?.innermost; scope !== undefined; scope = scope.outer) {
      if (scope.isShield) scopes.length = 0;
      else scopes.push(scope);
      if (scope === top) return scopes.reverse();
    }
    if (routine === root) return top === undefined ? scopes.reverse() : [top];
  }
  // A Context or the main stack runs inside it, and hides what lies between.
  return scopesInside(root, top, root);
}

/** Calls `fn` with cancellation held off, so that it can wait even while its task unwinds. */
export function shield<T>(fn: () => T): T {
  checkFunction('fn', fn);
  const routine = Routine.current;
  return routine === undefined ? fn() : within(new CancelScope(true), routine, fn);
}
