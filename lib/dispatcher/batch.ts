// `forEach` and `mapReduce`: one function over many items, a batch to a job.
import { wrongType } from '../check.js';
import { type Admission, checkName } from './admission.js';
import type { Job, JobOptions } from './pool.js';
import { Mode } from './protocol.js';
import type { BatchOptions } from './types.js';

const BATCHES_PER_THREAD = 4;
const LARGEST_BATCH = 2048;
/** The most batches that the rest of a slow batch is cut into. */
const MOST_PIECES = 16;

/** Resolves to the results of each batch, in the order of the items. The first failure cancels the other batches. */
function runBatches(
  admission: Admission,
  name: string,
  mode: Mode,
  items: readonly unknown[],
  options: JobOptions,
): Promise<unknown[]> {
  const { pool } = options;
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
    const accept = (start: number, batch: unknown[]): Job => {
      const { length } = batch;
      const job = admission.accept([name, mode, batch], options, {
        item(rest: unknown[]) {
          // As many as it has started make a batch of the right duration.
          const started = length - rest.length;
          post(start + started, rest, Math.max(started, Math.ceil(rest.length / MOST_PIECES)));
        },
        resolve(results: unknown[]) {
          jobs.delete(job);
          parts.push({ start, results });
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
        for (let at = 0; at < all.length && failure === undefined; at += size) {
          pool.release(accept(start + at, all.slice(at, at + size)));
        }
      } catch (error) {
        fail(error);
      }
    };
    // A timeout is for each item, so each must then be a job.
    const largest = options.timeout === Infinity ? LARGEST_BATCH : 1;
    post(0, items, Math.min(Math.ceil(items.length / (pool.threads.length * BATCHES_PER_THREAD)), largest));
    settleIfDone();
  });
}

function admitItems(admission: Admission, items: unknown, options: BatchOptions | undefined): [unknown[], JobOptions] {
  if (!(Symbol.iterator in Object(items))) throw wrongType('items', 'an iterable', items);
  const checked = { ...admission.check(options), transfer: undefined };
  const all = Array.from(items as Iterable<unknown>);
  admission.admit(checked);
  return [all, checked];
}

export async function forEach(admission: Admission, name: unknown, items: unknown, options?: BatchOptions) {
  const [all, checked] = admitItems(admission, items, options);
  return runBatches(admission, checkName('name', name), Mode.Each, all, checked);
}

export async function mapReduce(
  admission: Admission,
  mapName: unknown,
  reduceName: unknown,
  items: unknown,
  options?: BatchOptions,
): Promise<Map<unknown, unknown>> {
  const [all, checked] = admitItems(admission, items, options);
  const [mapper, reducer] = [checkName('mapName', mapName), checkName('reduceName', reduceName)];
  const groups = new Map<unknown, unknown[]>();
  for (const group of await runBatches(admission, mapper, Mode.Map, all, checked)) {
    const [key, values] = group as [unknown, unknown[]];
    const earlier = groups.get(key);
    if (earlier === undefined) groups.set(key, values);
    else for (const value of values) earlier.push(value);
  }
  const entries = [...groups];
  const reduced = await runBatches(admission, reducer, Mode.Reduce, entries, checked);
  return new Map(entries.map(([key], index) => [key, reduced[index]]));
}
