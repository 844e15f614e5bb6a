// `forEach` and `mapReduce`: one function over many items, a batch to a job.
import type { Desk, Terms } from './desk.js';
import type { Job } from './pool/job.js';
import { type BatchResult, Mode } from './wire/messages.js';
import { pack, unpack } from './wire/payload.js';

const BATCHES_PER_THREAD = 4;
const LARGEST_BATCH = 2048;
/** The most batches that the rest of a slow batch is cut into. */
const MOST_PIECES = 16;

/** Resolves to the results of each batch, in the order of the items. The first failure cancels the other batches. */
function runBatches(desk: Desk, name: string, mode: Mode, items: readonly unknown[], terms: Terms): Promise<unknown[]> {
  const { pool } = terms;
  const jobs = new Set<Job>();
  const parts: { start: number; results: unknown[] }[] = [];
  let failure: { error: unknown } | undefined;

  return new Promise((resolve, reject) => {
    const settleIfDone = (): void => {
      if (jobs.size > 0) return;
      if (failure !== undefined) reject(failure.error);
      else resolve(parts.sort((a, b) => a.start - b.start).flatMap((part) => part.results));
    };
    const fail = (error: unknown): void => {
      if (failure !== undefined) return;
      failure = { error };
      for (const job of [...jobs].reverse()) pool.cancel(job, error);
    };
    const accept = (start: number, batch: readonly unknown[]): Job => {
      const { length } = batch;
      const payload = pack([name, mode, batch]);
      const job = desk.accept(name, payload, terms, {
        resolve(value) {
          const { done, results } = value as BatchResult;
          jobs.delete(job);
          parts.push({ start, results });
          // As many as were done make a batch of the right duration.
          const size = Math.max(done, Math.ceil((length - done) / MOST_PIECES));
          if (done < length) post(start + done, unpack(payload)[2].slice(done), size);
          settleIfDone();
        },
        reject(error) {
          jobs.delete(job);
          fail(error);
          settleIfDone();
        },
      });
      jobs.add(job);
      return job;
    };
    const post = (start: number, all: readonly unknown[], size: number): void => {
      try {
        for (let at = 0; at < all.length; at += size) pool.release(accept(start + at, all.slice(at, at + size)));
      } catch (error) {
        fail(error);
      }
    };
    post(0, items, Math.min(Math.ceil(items.length / (pool.threads.length * BATCHES_PER_THREAD)), LARGEST_BATCH));
    settleIfDone();
  });
}

export function forEach(desk: Desk, name: string, items: readonly unknown[], terms: Terms): Promise<unknown[]> {
  return runBatches(desk, name, Mode.Each, items, terms);
}

export async function mapReduce(
  desk: Desk,
  mapName: string,
  reduceName: string,
  items: readonly unknown[],
  terms: Terms,
): Promise<Map<unknown, unknown>> {
  const groups = new Map<unknown, unknown[]>();
  for (const [key, values] of (await runBatches(desk, mapName, Mode.Map, items, terms)) as [unknown, unknown[]][]) {
    const earlier = groups.get(key);
    if (earlier === undefined) groups.set(key, values);
    else for (const value of values) earlier.push(value);
  }
  const entries = [...groups];
  const reduced = await runBatches(desk, reduceName, Mode.Reduce, entries, terms);
  return new Map(entries.map(([key], index) => [key, reduced[index]]));
}
