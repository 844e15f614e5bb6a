export type ErrorCode =
  | 'ERR_STACKFUL_RUNNING'
  | 'ERR_STACKFUL_DONE'
  | 'ERR_STACKFUL_OUTSIDE_COROUTINE'
  | 'ERR_STACKFUL_OUTSIDE_TASK'
  | 'ERR_STACKFUL_UNWIND_SWALLOWED'
  | 'ERR_STACKFUL_STACK_ALLOCATION'
  | 'ERR_STACKFUL_CANNOT_SWITCH'
  | 'ERR_STACKFUL_TIMEOUT'
  | 'ERR_STACKFUL_CLOSED'
  | 'ERR_STACKFUL_DEADLOCK'
  | 'ERR_STACKFUL_NOT_HELD'
  | 'ERR_STACKFUL_UNKNOWN_JOB'
  | 'ERR_STACKFUL_MODULE_LOAD'
  | 'ERR_STACKFUL_NOT_CLONEABLE'
  | 'ERR_STACKFUL_QUEUE_FULL'
  | 'ERR_STACKFUL_WORKER_EXIT'
  | 'ERR_STACKFUL_UNSUPPORTED_RUNTIME';

/** Misuse or failure. `code` is stable; the message is not. */
export class StackfulError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}
Object.defineProperty(StackfulError.prototype, 'name', { value: 'StackfulError', writable: true, configurable: true });

/** @internal */
export function isAllocationFailure(error: unknown): boolean {
  return error instanceof StackfulError && error.code === 'ERR_STACKFUL_STACK_ALLOCATION';
}
