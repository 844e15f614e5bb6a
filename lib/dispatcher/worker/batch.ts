// Runs a job's function over a batch of items.
import { invalidArgument, wrongType } from '../../check.js';
import { ForcedUnwind } from '../../forced-unwind.js';
import { shield } from '../../task/cancel-scope.js';
import { spawn } from '../../task/spawn.js';
import type { Task } from '../../task/task.js';
import { wait } from '../../task/wait.js';
import { type BatchResult, Mode } from '../wire/messages.js';
import type { JobFunction } from './module.js';
import type { RunningJob } from './runner.js';

/** After this long, a batch gives the items that it has not started back, to be shared among the threads. */
const SLICE_MS = 20;

/** Items run one after another in the job's task. Whenever one parks, a helper task goes on with the next. */
function mapItems(job: RunningJob, items: readonly unknown[], call: (item: unknown) => unknown): unknown[] {
  const results: unknown[] = [];
  const helpers = new Set<Task<void>>();
  const deadline = performance.now() + SLICE_MS;
  let end = items.length;
  let next = 0;
  let unfinished = 0;
  let hasSpare = false;

  const work = (): void => {
    while (next < end) {
      const index = next++;
      if (!hasSpare && next < end) addSpare();
      results.push(undefined);
      unfinished++;
      results[index] = call(items[index]);
      if (--unfinished === 0 && performance.now() > deadline) end = next;
    }
  };
  const addSpare = (): void => {
    hasSpare = true;
    const help = (): void => {
      hasSpare = false;
      helpers.add(helper);
      try {
        work();
      } catch (error) {
        end = next;
        if (error instanceof ForcedUnwind) throw error;
        job.fail(error);
      }
    };
    const callback = (error: unknown): void => {
      // A spare that got no stack is no loss: the running tasks take its items.
      if (helpers.delete(helper) && error) job.fail(error);
    };
    const helper: Task<void> = spawn(help, { name: 'dispatcher batch', priority: job.priority, callback });
  };

  try {
    work();
    for (const helper of helpers) helper.join();
    return results;
  } finally {
    end = next;
    const left = [...helpers].filter((helper) => helper.state !== 'terminated');
    helpers.clear();
    for (const helper of left) helper.cancel(job.task.cancellation?.reason);
    if (left.length > 0) shield(() => wait(Promise.allSettled(left)));
  }
}

function group(name: string, lists: unknown[]): [unknown, unknown[]][] {
  const groups = new Map<unknown, unknown[]>();
  for (const pairs of lists) {
    if (typeof pairs !== 'object' || pairs === null || !(Symbol.iterator in pairs)) {
      throw wrongType(`the result of ${name}`, 'an iterable of [key, value] pairs', pairs);
    }
    for (const pair of pairs as Iterable<unknown>) {
      if (!Array.isArray(pair)) throw wrongType(`each entry that ${name} returns`, 'a [key, value] pair', pair);
      const [key, value] = pair;
      if (typeof key === 'object' && key !== null) {
        throw invalidArgument(`Job "${name}" returned an object as a key. Copies are never equal, so use a primitive`);
      }
      const values = groups.get(key);
      if (values === undefined) groups.set(key, [value]);
      else values.push(value);
    }
  }
  return [...groups];
}

export function runBatch(job: RunningJob, mode: Mode, call: JobFunction, items: readonly unknown[]): BatchResult {
  const results = mapItems(job, items, mode === Mode.Reduce ? (entry) => call(...(entry as unknown[])) : call);
  return { done: results.length, results: mode === Mode.Map ? group(job.name, results) : results };
}
