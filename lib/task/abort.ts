import { addAbortListener } from 'node:events';
import { wrongType } from '../check.js';

/** Shaped like the error of Node's own functions that take a signal. */
class AbortError extends Error {
  readonly code = 'ABORT_ERR';
}
Object.defineProperty(AbortError.prototype, 'name', { value: 'AbortError', writable: true, configurable: true });

export function abortError(message: string, reason: unknown): Error {
  return new AbortError(message, { cause: reason });
}

export function optionalSignal(value: unknown): AbortSignal | undefined {
  const signal = value as AbortSignal | undefined;
  if (
    signal === undefined ||
    (typeof signal?.aborted === 'boolean' &&
      typeof signal.addEventListener === 'function' &&
      typeof signal.removeEventListener === 'function')
  ) {
    return signal;
  }
  throw wrongType('signal', 'an AbortSignal', value);
}

/** One listener serves all who watch a signal: Node warns of more than ten, and removes them in linear time. */
const watchers = new WeakMap<AbortSignal, { readonly actions: Set<() => void>; readonly listener: () => void }>();

export function watchSignal(signal: AbortSignal, action: () => void): void {
  let watch = watchers.get(signal);
  if (watch === undefined) {
    const actions = new Set<() => void>();
    const listener = (): void => {
      if (!signal.aborted) {
        // Other code has dispatched an event of that name, which used the listener up.
        queueMicrotask(() => actions.size > 0 && listen(signal, listener));
        return;
      }
      for (const each of actions) each();
    };
    watch = { actions, listener };
    listen(signal, listener);
    watchers.set(signal, watch);
  }
  watch.actions.add(action);
}

/** Calls `listener` once, even if an earlier listener stops the event. Node 20 can do that from 20.5. */
function listen(signal: AbortSignal, listener: () => void): void {
  if (addAbortListener === undefined) signal.addEventListener('abort', listener, { once: true });
  else addAbortListener(signal, listener);
}

export function unwatchSignal(signal: AbortSignal, action: () => void): void {
  const watch = watchers.get(signal);
  if (watch === undefined || !watch.actions.delete(action) || watch.actions.size > 0) return;
  watchers.delete(signal);
  try {
    signal.removeEventListener('abort', watch.listener);
  } catch {
    // Only an imitation of a signal throws. The listener that stays on it has nothing left to do.
  }
}
