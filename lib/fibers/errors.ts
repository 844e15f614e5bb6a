// Programs match the class and the message of the errors of `fibers`, so those are kept, and a code is added.
import { INVALID_ARGUMENT } from '../check.js';
import type { ErrorCode } from '../errors.js';

/** The code is not enumerable, so that the error still equals the one that `fibers` throws. */
export function withCode(code: ErrorCode | typeof INVALID_ARGUMENT, error: Error): Error {
  return Object.defineProperty(error, 'code', { value: code, writable: true, configurable: true });
}

export function badArgument(message: string, kind: ErrorConstructor = TypeError): Error {
  return withCode(INVALID_ARGUMENT, new kind(message));
}
