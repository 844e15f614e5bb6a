// Structured cloning drops an error's `code`, its name and its other properties. A record keeps them.
import { inspect, types } from 'node:util';
import { StackfulError } from '../../errors.js';

const CLASSES = [
  StackfulError,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  Error,
];
/** Read through the prototype chain too, where classes such as DOMException keep them. */
const WELL_KNOWN = ['name', 'message', 'stack', 'code', 'cause'];

type Field = [key: string, enumerable: boolean, value: ErrorRecord];
export type ErrorRecord = { value: unknown } | { list: ErrorRecord[] } | { kind: number; fields: Field[] };

const isError = (value: unknown): value is Error => types.isNativeError(value) || value instanceof Error;

function describe(thrown: unknown, seen: Map<unknown, ErrorRecord>): ErrorRecord {
  if (Array.isArray(thrown) && !seen.has(thrown) && thrown.some(isError)) {
    const record = { list: [] as ErrorRecord[] };
    seen.set(thrown, record);
    record.list = thrown.map((item) => describe(item, seen));
    return record;
  }
  const known = seen.get(thrown);
  if (known !== undefined) return known;
  if (!isError(thrown)) return { value: cloneOrText(thrown) };

  const record = { kind: CLASSES.findIndex((kind) => thrown instanceof kind), fields: [] as Field[] };
  seen.set(thrown, record);
  for (const key of new Set([...WELL_KNOWN, ...Object.getOwnPropertyNames(thrown)])) {
    try {
      if (!(key in thrown)) continue;
      const enumerable = Object.prototype.propertyIsEnumerable.call(thrown, key);
      record.fields.push([key, enumerable, describe(Reflect.get(thrown, key), seen)]);
    } catch {
      // A getter that throws costs its own property, not the error.
    }
  }
  return record;
}

function cloneOrText(value: unknown): unknown {
  if (typeof value === 'string') return value;
  try {
    return structuredClone(value);
  } catch {
    return inspect(value, { customInspect: false });
  }
}

/** Never throws, and its result can always be cloned: what cannot is replaced by its description. */
export function recordError(thrown: unknown): ErrorRecord {
  try {
    return describe(thrown, new Map());
  } catch {
    return { value: 'a thrown value that could not be read' };
  }
}

export function reviveError(record: ErrorRecord, seen = new Map<ErrorRecord, unknown>()): unknown {
  if ('value' in record) return record.value;
  if (seen.has(record)) return seen.get(record);
  if ('list' in record) {
    const list: unknown[] = [];
    seen.set(record, list);
    for (const item of record.list) list.push(reviveError(item, seen));
    return list;
  }
  const error: Error = Reflect.construct(Error, [], CLASSES[record.kind] ?? Error);
  seen.set(record, error);
  for (const [key, enumerable, field] of record.fields) {
    const value = reviveError(field, seen);
    if (key === 'name' && value === error.name) continue;
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  }
  return error;
}
