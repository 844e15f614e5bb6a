// Copies values between threads. Every object goes through Node's structured cloning, and goes first, so that it alone
// decides what is read, kept and refused. The quicker forms below are made from its copy.
import { types } from 'node:util';
import { MessageChannel, MessagePort, receiveMessageOnPort, type TransferListItem } from 'node:worker_threads';
import { wrongType } from '../check.js';
import { StackfulError } from '../errors.js';

/** A value as it is posted. Cloning keeps identity, so `handles` lists the shared locks inside `value`. */
export interface Parcel<T = unknown> {
  readonly value: T;
  readonly transfer: TransferListItem[];
  readonly handles: object[];
}

export function notCloneable(what: string, cause: unknown): StackfulError {
  const message = `${what} could not be cloned to another thread${reasonOf(cause)}. Pass only what structuredClone accepts`;
  return new StackfulError('ERR_STACKFUL_NOT_CLONEABLE', message, { cause });
}

/** An error's message, to append to another. */
export function reasonOf(error: unknown): string {
  try {
    return error instanceof Error ? `: ${error.message}` : '';
  } catch {
    return '';
  }
}

// A handle is an object over shared memory. It has one enumerable getter, which lists it when cloning calls that.
const HANDLE = 'stackful.shared';
type Label = [kind: string, words: Int32Array];
const labels = new WeakMap<object, Label>();
let handlesMet: object[] | undefined;

/** The prototype that a handle of each kind gets back on arrival. */
export const handlePrototypes = new Map<string, object>();

function readLabel(this: object): Label | undefined {
  handlesMet?.push(this);
  return labels.get(this);
}

export function makeHandle(object: object, kind: string, words: Int32Array): void {
  labels.set(object, [kind, words]);
  Object.defineProperty(object, HANDLE, { get: readLabel, enumerable: true, configurable: false });
}

/** The shared memory of an argument that must be a handle of this kind. */
export function wordsOf(argument: string, value: unknown, kind: string): Int32Array {
  const label = labels.get(value as object);
  if (label?.[0] !== kind) throw wrongType(argument, `a ${kind}`, value);
  return label[1];
}

/** Calls `clone` with a parcel of `value`. */
export function wrap<T, R>(value: T, transfer: TransferListItem[], clone: (parcel: Parcel<T>) => R): R {
  const outer = handlesMet;
  handlesMet = [];
  try {
    return clone({ value, transfer, handles: handlesMet });
  } finally {
    handlesMet = outer;
  }
}

export function unwrap<T>({ value, handles }: Parcel<T>): T {
  for (const handle of handles) {
    const label = (handle as { [HANDLE]?: Label })[HANDLE];
    if (label === undefined || labels.has(handle)) continue;
    Object.setPrototypeOf(handle, handlePrototypes.get(label[0]) as object);
    makeHandle(handle, ...label);
  }
  return value;
}

export function copy<T>(value: T, transfer: TransferListItem[] = []): Parcel<T> {
  return wrap(value, transfer, (parcel) => structuredClone(parcel, transfer.length > 0 ? { transfer } : undefined));
}

/** Whether cloning gives the value itself. */
export const isPrimitive = (value: unknown): boolean =>
  value === null || (typeof value !== 'object' && typeof value !== 'function' && typeof value !== 'symbol');

const moves = new WeakMap<object, TransferListItem[]>();

/**
 * Marks what a job returns or yields, so that the objects in `transfer` are moved out of its thread and not copied.
 * The list may be left out for an array buffer, a typed array or a port.
 */
export function move<T extends object>(value: T, transfer?: readonly TransferListItem[]): T {
  if (typeof value !== 'object' || value === null) throw wrongType('value', 'an object', value);
  if (Array.isArray(transfer)) {
    moves.set(value, [...transfer]);
  } else if (transfer === undefined && ArrayBuffer.isView(value)) {
    // A view of part of a buffer, as a small Buffer is, would take other data away with it.
    const { buffer } = value;
    const isWhole = types.isArrayBuffer(buffer) && buffer.byteLength === value.byteLength;
    if (isWhole) moves.set(value, [buffer as ArrayBuffer]);
  } else if (transfer === undefined && (types.isArrayBuffer(value) || value instanceof MessagePort)) {
    moves.set(value, [value as TransferListItem]);
  } else {
    throw wrongType('transfer', 'an array of the objects to move', transfer);
  }
  return value;
}

export const isMarked = (value: unknown): boolean => moves.has(value as object);

/** What to move with `value`. This removes the mark, because an object can be moved only once. */
export function takeTransfer(value: unknown): TransferListItem[] {
  const transfer = moves.get(value as object);
  if (transfer !== undefined) moves.delete(value as object);
  return transfer ?? [];
}

export type Call = [name: string, mode: number, args: unknown[]];

/**
 * A call, copied when it was posted. Small, simple data is JSON, which can wait in shared memory. Large data
 * is left serialized, as the one message in a port, so that only the thread that runs it pays for reading it.
 */
export type Payload = string | Parcel<Call> | MessagePort;

/** In bytes. */
export const LONGEST_TEXT = 16 * 1024;
/** Cloning a property costs about as much as copying this many bytes. */
const PROPERTY_BYTES = 100;
const LARGE_BYTES = 64 * 1024;
const DEEPEST = 32;
/** The event loop visits every open port whenever one has a message. */
const MOST_PORTS = 1024;
const ports = new Set<MessagePort>();

/** Takes an estimate of a value's size from `room`. It runs none of the value's code. */
function roomAfter(value: unknown, room: number, depth: number): number {
  if (typeof value === 'string') return room - value.length;
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return room;
  // A deep value counts as large, since the copy of an array takes more stack to clone again than the original did.
  if (depth > DEEPEST) return -1;
  if (ArrayBuffer.isView(value)) {
    const buffer = Reflect.get(types.isDataView(value) ? DataView.prototype : Uint8Array.prototype, 'buffer', value);
    return roomAfter(buffer, room, depth);
  }
  if (Array.isArray(value)) {
    if (value.length * PROPERTY_BYTES > room) return -1;
  } else if (types.isArrayBuffer(value)) {
    return room - Reflect.get(ArrayBuffer.prototype, 'byteLength', value);
  } else if (types.isMap(value) || types.isSet(value)) {
    const { forEach } = types.isMap(value) ? Map.prototype : Set.prototype;
    const visit = (item: unknown): void => {
      if (room >= 0) room = roomAfter(item, room - PROPERTY_BYTES, depth + 1);
    };
    Reflect.apply(forEach, value, [visit]);
    return room;
  }
  for (const key of Object.keys(value)) {
    if (room < 0) break;
    room = roomAfter(Object.getOwnPropertyDescriptor(value, key)?.value, room - PROPERTY_BYTES, depth + 1);
  }
  return room;
}

type Tree = Record<string | number, unknown>;
type Path = (string | number)[];
/** A value that JSON lacks: `undefined`, a date's time, or a typed array. */
type Patch = [path: Path, value?: number | [type: string, base64: string, offset: number, length: number]];

const isJson = (value: unknown): boolean =>
  typeof value === 'number'
    ? Number.isFinite(value) && !Object.is(value, -0)
    : typeof value === 'string' || typeof value === 'boolean' || value === null;

/** Whether JSON, with the patches that this collects, carries a cloned value exactly. */
function fitsJson(value: unknown, path: Path, seen: Set<unknown>, patches: Patch[]): boolean {
  if (isJson(value)) return true;
  if (value === undefined) return patches.push([[...path]]) > 0;
  if (typeof value !== 'object' || seen.has(value) || path.length > DEEPEST) return false;
  seen.add(value);
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === Array.prototype) {
    const keys = Object.keys(value as Tree);
    // Indexes come first, so an array has neither holes nor other properties if its last key is its last index.
    const isDense =
      !Array.isArray(value) || (keys.length === value.length && (keys.at(-1) ?? '-1') === `${keys.length - 1}`);
    if (!isDense || 'toJSON' in (value as Tree)) return false;
    for (const key of keys) {
      path.push(key);
      if (!fitsJson((value as Tree)[key], path, seen, patches)) return false;
      path.pop();
    }
    return true;
  }
  if (types.isDate(value)) return isJson(value.getTime()) && patches.push([[...path], value.getTime()]) > 0;
  if (!types.isTypedArray(value)) return false;
  const { buffer, byteOffset, length } = value;
  if (!types.isArrayBuffer(buffer) || (buffer as { resizable?: boolean }).resizable || seen.has(buffer)) return false;
  if (buffer.byteLength > LONGEST_TEXT) return false;
  seen.add(buffer);
  patches.push([[...path], [value[Symbol.toStringTag], Buffer.from(buffer).toString('base64'), byteOffset, length]]);
  return true;
}

function setAt(tree: unknown, path: Path, value: unknown): unknown {
  let holder = tree as Tree;
  for (let at = 0; at < path.length - 1; at++) holder = holder[path[at] as string] as Tree;
  const old = holder[path.at(-1) as string];
  holder[path.at(-1) as string] = value;
  return old;
}

const fitsQueue = (text: string): boolean => text.length * 3 <= LONGEST_TEXT || Buffer.byteLength(text) <= LONGEST_TEXT;

/** `call` is a copy that nothing else refers to. */
function toText(call: Call): string | undefined {
  const patches: Patch[] = [];
  if (!fitsJson(call[2], [], new Set(), patches)) return undefined;
  const values = patches.map(([path]) => setAt(call[2], path, 0));
  const text = JSON.stringify(patches.length > 0 ? [...call, patches] : call);
  if (fitsQueue(text)) return text;
  for (const [at, [path]] of patches.entries()) setAt(call[2], path, values[at]);
  return undefined;
}

/** The commonest call needs neither cloning nor patches. */
function primitivesToText(call: Call): string | undefined {
  const args = call[2];
  let room = LONGEST_TEXT;
  for (const arg of args) room -= typeof arg === 'string' ? arg.length : 2;
  if (room < 0) return undefined;
  if (!args.every(isJson) || 'toJSON' in args) return toText(call);
  const text = JSON.stringify(call);
  return fitsQueue(text) ? text : undefined;
}

export function fromText(text: string): Call {
  const call = JSON.parse(text);
  for (const [path, value] of (call[3] ?? []) as Patch[]) {
    if (typeof value !== 'object') {
      setAt(call[2], path, value === undefined ? value : new Date(value));
    } else {
      const [type, base64, offset, length] = value;
      const { buffer } = new Uint8Array(Buffer.from(base64, 'base64'));
      setAt(call[2], path, new (Reflect.get(globalThis, type))(buffer, offset, length));
    }
  }
  return call;
}

function serialize(parcel: Parcel<Call>): MessagePort {
  const { port1, port2 } = new MessageChannel();
  try {
    port1.postMessage(parcel, parcel.transfer);
  } finally {
    port1.close();
  }
  ports.add(port2);
  return port2;
}

/** Takes `call` and its array of arguments for its own. */
export function pack(call: Call, transfer: readonly TransferListItem[] = []): Payload {
  const args = call[2];
  try {
    if (transfer.length === 0 && args.every(isPrimitive)) {
      return primitivesToText(call) ?? { value: call, transfer: [], handles: [] };
    }
    const isLarge = roomAfter(args, LARGE_BYTES, 0) < 0;
    if (isLarge && ports.size < MOST_PORTS) return wrap(call, [...transfer], serialize);
    const parcel = copy(call, [...transfer]);
    return (isLarge || transfer.length > 0 ? undefined : toText(parcel.value)) ?? parcel;
  } catch (error) {
    throw notCloneable(`The arguments of job "${call[0]}"`, error);
  }
}

/** Closes the ports of a payload or a result that nobody will get, so that their other ends hear of it. */
export function discard(payload: Payload | Parcel | undefined): void {
  if (typeof payload !== 'object') return;
  for (const port of payload instanceof MessagePort ? [payload] : payload.transfer) {
    if (!(port instanceof MessagePort)) continue;
    ports.delete(port);
    // This does nothing to a port that has been sent on.
    port.close();
  }
}

/** Reads the message in a port. It can be too deep for the stack, and then this throws. */
export function deserialize(port: MessagePort): Parcel<Call> {
  try {
    return receiveMessageOnPort(port)?.message;
  } finally {
    discard(port);
  }
}
