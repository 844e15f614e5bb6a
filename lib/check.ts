// Argument checks. Each error names the argument, and runs none of the value's own code.

export const INVALID_ARGUMENT = 'ERR_STACKFUL_INVALID_ARGUMENT';

function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}...` : value);
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return 'an object';
  return typeof value === 'bigint' ? `${value}n` : String(value);
}

export function invalidArgument(message: string, kind: ErrorConstructor = TypeError): Error {
  return Object.assign(new kind(message), { code: INVALID_ARGUMENT });
}

export function wrongType(name: string, expected: string, value: unknown): Error {
  return invalidArgument(`"${name}" must be ${expected}; got ${describe(value)}`);
}

export function outOfRange(name: string, expected: string, value: unknown): Error {
  return invalidArgument(`"${name}" must be ${expected}; got ${describe(value)}`, RangeError);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
}

/** Options may be left out. */
export function checkOptions(options: unknown): void {
  if (options !== undefined && (typeof options !== 'object' || options === null)) {
    throw wrongType('options', 'an object', options);
  }
}

export function checkInteger(name: string, value: unknown, min: number, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw outOfRange(name, `an integer ${range}`, value);
}

export function optionalBoolean(name: string, value: unknown, fallback: boolean): boolean {
  if (value === undefined) return fallback;
  if (typeof value !== 'boolean') throw wrongType(name, 'a boolean', value);
  return value;
}
