// Which threads have died: one bit for each thread id, shared by every dispatcher's thread and those that made them.
import { threadId } from 'node:worker_threads';

const BITS = 2 ** 20;
let bits: Int32Array | undefined;

const wordOf = (id: number): number => (id % BITS) >> 5;
const bitOf = (id: number): number => 1 << (id & 31);

export function graves(): SharedArrayBuffer {
  bits ??= new Int32Array(new SharedArrayBuffer(BITS / 8));
  return bits.buffer as SharedArrayBuffer;
}

export function adoptGraves(memory: SharedArrayBuffer): void {
  bits = new Int32Array(memory);
  // After a million threads, ids share bits with the long dead.
  Atomics.and(bits, wordOf(threadId), ~bitOf(threadId));
}

export function bury(id: number): void {
  if (bits !== undefined) Atomics.or(bits, wordOf(id), bitOf(id));
}

export function isDead(id: number): boolean {
  return id > 0 && bits !== undefined && (Atomics.load(bits, wordOf(id)) & bitOf(id)) !== 0;
}
