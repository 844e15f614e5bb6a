import { native } from '../binding.js';
import { reserved } from '../stack/stack.js';
import { counts } from './routine.js';

/** Counts for this thread. They take in coroutines, contexts, tasks and fibers alike. */
export interface Stats {
  /** Started and not done. */
  live: number;
  created: number;
  /** The sizes of all stacks that exist, those waiting in pools too. Only touched pages cost memory. */
  stackBytesReserved: number;
  /** How many parked ones hold no stack just now. It is not enumerable. */
  packed: number;
}

export function stats(): Stats {
  const stackBytesReserved = reserved.bytes + native.countSharedBytes();
  const counted = { live: counts.live, created: counts.created, stackBytesReserved };
  // Programs compare the whole object and its keys, so one more must not show there.
  return Object.defineProperty(counted, 'packed', { value: native.countPacked(), writable: true }) as Stats;
}
