// What a pool and its threads say to each other, errors included.
import { inspect, types } from 'node:util';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { StackfulError } from '../errors.js';
import { copy, isPrimitive, type Parcel, unwrap } from './clone.js';

/** A worker's first message. */
export interface Setup {
  readonly module: string;
  readonly index: number;
  readonly threads: number;
  readonly memory: SharedArrayBuffer;
  readonly port: MessagePort;
  /** Brings the payload that the thread asked for. Nothing listens to it: the task that starts the job reads it. */
  readonly payloads: MessagePort;
  readonly threadTable: SharedArrayBuffer;
  readonly parentId: number;
  /** Given only if it holds shared locks, which lose their class on the way that Node sends it. */
  readonly workerData: Parcel | undefined;
}

export const enum Mode {
  Call,
  /** The argument is an `ErrorRecord`. */
  Recover,
  /** The first argument is how many items may be sent ahead of the reader. */
  Stream,
  // In these three the arguments are a batch of items.
  Each,
  Map,
  Reduce,
}

export const enum Order {
  Wake,
  Cancel,
  Credit,
}

export type ToThread =
  [Order.Wake] | [Order.Cancel, id: number, reason: ErrorRecord] | [Order.Credit, id: number, items: number];

export const enum Report {
  Returned,
  Threw,
  /** An item of a stream, or the items that a batch gives back. */
  Item,
  /** Sent only for a job with a timeout. */
  Started,
  /** The answer to `Order.Cancel`. */
  Cancelling,
  Cancelled,
  /** The job was told to stop, but it is behind an `await`, where it cannot be unwound. */
  Detached,
  /** Comes before an error, and stands in for it if that cannot be read. */
  Outline,
  /** The thread has asked for a payload. */
  Fetch,
  Refill,
  /** Console output is on its way, or has arrived. */
  Flushing,
  Flushed,
}

export type ToPool =
  /** The job of the next message, in case that cannot be read. It is negative unless that is the job's last. */
  | number
  /** A primitive is sent bare, and anything else as a parcel. */
  | [Report.Returned | Report.Item, id: number, value: unknown]
  | [Report.Threw | Report.Outline | Report.Detached, id: number, error: ErrorRecord | undefined]
  | [Report.Started | Report.Cancelling | Report.Cancelled, id: number]
  | [Report.Fetch | Report.Refill | Report.Flushing | Report.Flushed];

/** Listens to a port. The function returned handles what has arrived, without waiting for the event loop. */
export function listen<T>(port: MessagePort, receive: (message: T) => void, unreadable: (error: unknown) => void) {
  port.on('message', receive).on('messageerror', unreadable);
  return (): void => {
    for (;;) {
      let next: { message: T } | undefined;
      try {
        next = receiveMessageOnPort(port);
      } catch (error) {
        unreadable(error);
        continue;
      }
      if (next === undefined) return;
      receive(next.message);
    }
  };
}

// Structured cloning drops an error's `code`, name and other properties, and recurses into its cause. A record keeps
// them, as a flat list of nodes that refer to each other by index. The first is what was thrown.
type Field = [key: string, enumerable: boolean, node: number];
type Node = { value: unknown } | { parcel: Parcel } | { kind: number; fields: Field[] };
export type ErrorRecord = Node[];

const CLASSES = [
  StackfulError,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];
const ARRAY = -2;
/** Read through the prototype chain too, where classes such as DOMException keep them. */
const WELL_KNOWN = ['name', 'message', 'stack', 'code', 'cause'];
/** A getter can make a new error each time, without end. */
const MOST_FROM_GETTERS = 1000;
const UNREADABLE = '[a value that could not be copied]';

/** `value` is not a primitive. Errors and arrays get fields, which are filled in later. */
function nodeOf(value: unknown): Node {
  try {
    if (Array.isArray(value) && !types.isProxy(value)) return { kind: ARRAY, fields: [] };
    if (!types.isNativeError(value) && !(value instanceof Error)) return { parcel: copy(value) };
    return { kind: CLASSES.findIndex((kind) => value instanceof kind), fields: [] };
  } catch {
    try {
      return { value: inspect(value, { customInspect: false }) };
    } catch {
      return { value: UNREADABLE };
    }
  }
}

function keysOf(source: object, kind: number): Iterable<string> {
  try {
    if (kind === ARRAY) return [...Object.keys(source), 'length'];
    return new Set([...WELL_KNOWN.filter((key) => key in source), ...Object.getOwnPropertyNames(source)]);
  } catch {
    return WELL_KNOWN;
  }
}

/** Never throws, and reads each property once. What cannot be cloned is replaced by its description. */
export function recordError(thrown: unknown): ErrorRecord {
  const nodes: Node[] = [];
  const indexes = new Map<unknown, number>();
  let fromGetters = 0;
  const add = (value: unknown, isFromGetter: boolean): number => {
    if (isPrimitive(value)) return nodes.push({ value }) - 1;
    if (indexes.has(value)) return indexes.get(value) as number;
    if (isFromGetter && ++fromGetters > MOST_FROM_GETTERS) return add(UNREADABLE, false);
    indexes.set(value, nodes.length);
    return nodes.push(nodeOf(value)) - 1;
  };
  add(thrown, false);
  // The loop also visits the entries that it adds.
  for (const [source, index] of indexes as Map<object, number>) {
    const node = nodes[index] as Node;
    if (!('fields' in node)) continue;
    for (const key of keysOf(source, node.kind)) {
      try {
        const own = Object.getOwnPropertyDescriptor(source, key);
        const isData = own !== undefined && 'value' in own && !types.isProxy(source);
        node.fields.push([key, own?.enumerable ?? false, add(isData ? own.value : Reflect.get(source, key), !isData)]);
      } catch {
        // A getter that throws costs its own property, not the error.
      }
    }
  }
  return nodes;
}

/** The record without the parts that may be too deep for the receiver's stack. */
export const outlineOf = (record: ErrorRecord): ErrorRecord =>
  record.map((node) => ('parcel' in node ? { value: UNREADABLE } : node));

export function reviveError(record: ErrorRecord): unknown {
  const values = record.map((node) => {
    if ('value' in node) return node.value;
    if ('parcel' in node) return unwrap(node.parcel);
    return node.kind === ARRAY ? [] : Reflect.construct(Error, [], CLASSES[node.kind] ?? Error);
  });
  for (const [index, node] of record.entries()) {
    if (!('fields' in node)) continue;
    const target = values[index] as Record<string, unknown>;
    // Redefining `stack` would first format the trace of this call, from a name and message that may be any value.
    if (node.kind !== ARRAY) delete target.stack;
    for (const [key, enumerable, at] of node.fields) {
      const value = values[at];
      if (node.kind === ARRAY && key === 'length') target.length = value;
      else if (key !== 'name' || node.kind === ARRAY || value !== target.name) {
        Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
      }
    }
  }
  return values[0];
}
