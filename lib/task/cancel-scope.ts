// Shields and scopes decide whether a wait is interrupted. Each belongs to the routine that opened it and not to the
// task, because a coroutine can yield from inside one, and even go on in another task.
import { checkFunction } from '../check.js';
import { Routine } from '../context/routine.js';
import { ForcedUnwind } from '../forced-unwind.js';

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
}

/** @internal */
export class CancelScope {
  outer: CancelScope | undefined = undefined;
  interruption: Interruption | undefined = undefined;

  constructor(readonly isShield: boolean) {}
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
    for (
      let cancelScope = cancelScopes.get(routine)?.innermost;
      cancelScope !== undefined;
      cancelScope = cancelScope.outer
    ) {
      if (cancelScope.isShield) return found;
      found = cancelScope.interruption ?? found;
    }
    if (routine === root) return cancellation ?? found;
  }
}

/** Calls `fn` with cancellation held off, so that it can wait even while its task unwinds. */
export function shield<T>(fn: () => T): T {
  checkFunction('fn', fn);
  const routine = Routine.current;
  return routine === undefined ? fn() : within(new CancelScope(true), routine, fn);
}
