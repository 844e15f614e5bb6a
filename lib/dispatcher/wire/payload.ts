// A call, copied when it is posted, in a form that can be sent again if its thread dies first.
import { types } from 'node:util';
import type { TransferListItem } from 'node:worker_threads';
import { LONGEST_TEXT } from './board.js';
import { notCloneable, restore, withTravellers } from './clone.js';
import type { Call } from './messages.js';

interface Cloned {
  readonly call: Call;
  /** What must be transferred with it. */
  readonly transfer: TransferListItem[];
  readonly travellers: object[];
}

/** JSON for small plain data, which can wait in shared memory. Anything else is a structured clone. */
export type Payload = string | Cloned;

const DEEPEST_PLAIN = 32;

/** Finds out whether JSON carries a value exactly as structured cloning would, and gives up on a large one. */
class PlainCheck {
  #room = LONGEST_TEXT;
  #seen: Set<object> | undefined;

  all(values: readonly unknown[], depth: number): boolean {
    for (let index = 0; index < values.length; index++) {
      if (!this.#one(values[index], depth) || this.#room < 0) return false;
    }
    return true;
  }

  #one(value: unknown, depth: number): boolean {
    this.#room -= typeof value === 'string' ? value.length + 3 : 4;
    if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
    if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
    if (value === null) return true;
    this.#seen ??= new Set();
    if (depth > DEEPEST_PLAIN || this.#seen.has(value) || types.isProxy(value) || 'toJSON' in value) return false;
    this.#seen.add(value);
    const prototype = Object.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.all(Object.values(value), depth + 1);
    if (prototype !== Array.prototype || !Array.isArray(value)) return false;
    return this.all(value, depth + 1) && Object.keys(value).length === value.length;
  }
}

export function pack(call: Call, transfer: readonly TransferListItem[] = []): Payload {
  try {
    if (transfer.length === 0 && new PlainCheck().all(call[2], 0)) return JSON.stringify(call);
    const list = [...transfer];
    return withTravellers((travellers) => structuredClone({ call, transfer: list, travellers }, { transfer: list }));
  } catch (error) {
    throw notCloneable(`The arguments of job "${call[0]}"`, error);
  }
}

export function unpack(payload: Payload): Call {
  if (typeof payload === 'string') return JSON.parse(payload);
  restore(payload.travellers);
  return payload.call;
}

export function transferOf(payload: Payload): TransferListItem[] {
  return typeof payload === 'string' ? [] : payload.transfer;
}
