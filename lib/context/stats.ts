import { reserved } from '../stack/stack.js';
import { counts } from './routine.js';

/** Counts for this thread. They take in coroutines, contexts, tasks and fibers alike. */
export interface Stats {
  /** Started and not done. */
  live: number;
  created: number;
  /** The sizes of all stacks that exist, those waiting in pools too. Only touched pages cost memory. */
  stackBytesReserved: number;
}

export function stats(): Stats {
  return { live: counts.live, created: counts.created, stackBytesReserved: reserved.bytes };
}
