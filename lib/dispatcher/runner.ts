// Runs the jobs that this thread has started, and reports how they end.
import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import type { MessagePort, TransferListItem } from 'node:worker_threads';
import { invalidArgument, wrongType } from '../check.js';
import { mayHaveStores } from '../context/async-state.js';
import { ForcedUnwind } from '../forced-unwind.js';
import { shield } from '../task/cancel-scope.js';
import { iterate } from '../task/iterate.js';
import { type TaskRecord, tasks } from '../task/record.js';
import { type Priority, spawn } from '../task/spawn.js';
import { Task } from '../task/task.js';
import { wait } from '../task/wait.js';
import { type Call, copy, isMarked, isPrimitive, move, notCloneable, takeTransfer, unwrap, wrap } from './clone.js';
import { releaseLocksOf } from './locks.js';
import { type ErrorRecord, Mode, outlineOf, Report, recordError, reviveError, type ToPool } from './protocol.js';

export type JobFunction = (...args: unknown[]) => unknown;
export type FindJob = (name: string) => JobFunction;

/** How long a thread goes on starting jobs, items of a batch or items of a stream, before it lets others have a turn. */
const SLICE_MS = 10;

/** Begins a slice of time, and returns the test of whether it is spent. */
export function beginSlice(): () => boolean {
  const end = performance.now() + SLICE_MS;
  return () => performance.now() > end;
}

/** Made before the job module loads, so it has no AsyncLocalStorage store. Every job's task is created in it. */
export const emptyContext = new AsyncResource('stackful');

export class RunningJob {
  name = '';
  /** Whether the pool cancelled it. */
  isCancelled = false;
  /** The error of a batch's item, for which the others are being unwound. */
  failure: ErrorRecord | undefined = undefined;
  isDetached = false;
  /** How many more items a stream may send. */
  credit = 0;
  onCredit: (() => void) | undefined = undefined;

  constructor(
    readonly id: number,
    readonly task: TaskRecord,
    readonly priority: Priority,
  ) {}
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';

const isIterable = (value: unknown): boolean =>
  Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value);

const same = <T>(value: T): T => value;

export class Runner {
  /** Those that have not been reported as ended. */
  readonly jobs = new Map<number, RunningJob>();
  /** The batches that have items left to start. */
  readonly #starting = new Set<RunningJob>();
  /** A job's new promise, until it has settled or the microtasks have run out. It may be as good as done. */
  #newPromise: object | undefined;
  #microtasksDone: Promise<void> | undefined;
  #flushes = 0;

  constructor(
    readonly findJob: FindJob,
    readonly port: MessagePort,
    /** Called when `isBusy` may have become false. */
    readonly onFree: () => void,
  ) {}

  /** Whether a new job must wait: it could hold the thread for long, or change a result that is not yet copied. */
  get isBusy(): boolean {
    return this.#newPromise !== undefined || this.#starting.size > 0;
  }

  /** Nothing is buffered: the next job may hold the thread for long, or kill it. */
  send(message: ToPool, transfer?: TransferListItem[]): void {
    this.port.postMessage(message, transfer);
  }

  /** The body of the job's task. */
  run(job: RunningJob, [name, mode, args]: Call): unknown {
    job.name = name;
    const fn = this.findJob(name);
    if (mode >= Mode.Each) return this.#runBatch(job, mode, fn, args);
    if (mode === Mode.Stream) return this.#runStream(job, args[0] as number, fn(...args.slice(1)));
    const result = mode === Mode.Call ? fn(...args) : fn(reviveError(args[0] as ErrorRecord));
    return isThenable(result) ? this.#resolve(job, result, (value) => this.end(job, Report.Returned, value)) : result;
  }

  /** Reports how a job ended. Only the first call counts. */
  end(job: RunningJob, how: Report.Returned | Report.Threw | Report.Cancelled, value: unknown): void {
    if (!this.jobs.delete(job.id)) return;
    this.#starting.delete(job);
    releaseLocksOf(job.task);
    this.#flush(process.stdout);
    this.#flush(process.stderr);
    try {
      if (job.failure !== undefined) this.#sendRecord(Report.Threw, job.id, job.failure);
      else if (how === Report.Returned) this.#sendValue(job, how, value);
      else if (how === Report.Cancelled && job.isCancelled) this.send([how, job.id]);
      else this.sendError(job.id, value);
    } catch (error) {
      this.sendError(job.id, error);
    }
  }

  sendError(id: number, error: unknown): void {
    this.#sendRecord(Report.Threw, id, recordError(error));
  }

  #sendRecord(report: Report.Threw | Report.Detached, id: number, record: ErrorRecord | undefined): void {
    if (record?.some((node) => 'parcel' in node)) {
      this.send(report === Report.Threw ? id : -id);
      this.send([Report.Outline, id, outlineOf(record)]);
    }
    try {
      this.send([report, id, record]);
    } catch {
      this.send([report, id, record && outlineOf(record)]);
    }
  }

  #sendValue(job: RunningJob, report: Report.Returned | Report.Item, value: unknown): void {
    try {
      if (isPrimitive(value)) {
        this.send([report, job.id, value]);
        return;
      }
      const transfer = takeTransfer(value);
      this.send(report === Report.Item ? -job.id : job.id);
      wrap(value, transfer, (parcel) => this.send([report, job.id, parcel], transfer));
    } catch (error) {
      throw notCloneable(`${report === Report.Item ? 'An item' : 'The result'} of job "${job.name}"`, error);
    }
  }

  /** Keeps the pool busy until what was printed is out. */
  #flush(stream: NodeJS.WriteStream): void {
    if (stream.writableLength === 0 || !stream.writable) return;
    if (this.#flushes++ === 0) this.send([Report.Flushing]);
    stream.write('', () => {
      if (--this.#flushes === 0) this.send([Report.Flushed]);
    });
  }

  /**
   * Waits for `result` if it is a promise, and calls `keep` with the value before other jobs' code can change it.
   * Async code cannot be unwound, so a cancelled task stays here until the promise settles.
   */
  #resolve<T>(job: RunningJob, result: unknown, keep: (value: unknown) => T): T {
    if (!isThenable(result)) return keep(result);
    if (result === Task.current) wait(result);
    // The outcome is boxed, so that nothing looks at an error or a value on its way through `wait`.
    const outcome = Promise.resolve(result)
      .then((value) => ({ value: keep(value) }))
      .catch((error: unknown) => ({ error }));
    this.#newPromise = outcome;
    this.#microtasksDone ??= new Promise<void>((resolve) => queueMicrotask(() => process.nextTick(resolve))).then(
      () => {
        this.#newPromise = this.#microtasksDone = undefined;
        this.onFree();
      },
    );
    let settled: Awaited<typeof outcome>;
    try {
      settled = wait(outcome);
    } catch (unwind) {
      const detach = setImmediate(() => {
        if (job.isDetached || !(job.isCancelled || job.failure)) return;
        job.isDetached = true;
        this.#sendRecord(Report.Detached, job.id, job.failure);
      });
      shield(() => wait(outcome));
      clearImmediate(detach);
      throw unwind;
    }
    if (this.#newPromise === outcome) {
      this.#newPromise = undefined;
      this.onFree();
    }
    if ('error' in settled) throw settled.error;
    return settled.value;
  }

  /** Calls `keep` with each item of an iterable of any kind, and then `pause`, which may park. */
  #forEachItem(job: RunningJob, source: unknown, keep: (item: unknown) => void, pause?: () => void): void {
    const object = Object(source);
    const isAsync = Symbol.asyncIterator in object;
    if (isAsync && types.isGeneratorObject(object)) {
      const step = (next: unknown) =>
        (next as IteratorResult<unknown>).done || keep((next as { value: unknown }).value);
      try {
        while (!this.#resolve(job, object.next(), step)) pause?.();
      } finally {
        shield(() => this.#resolve(job, object.return(undefined), same));
      }
      return;
    }
    for (const item of isAsync ? iterate(object) : object) {
      this.#resolve(job, item, keep);
      pause?.();
    }
  }

  #runStream(job: RunningJob, credit: number, result: unknown): void {
    const source = this.#resolve(job, result, same);
    if (!isIterable(source)) {
      throw invalidArgument(`Job "${job.name}" must return an iterable to be streamed; use post for a single result`);
    }
    job.credit = credit;
    let isSliceSpent = beginSlice();
    const pause = (): void => {
      if (--job.credit > 0 && !isSliceSpent()) return;
      wait(
        new Promise<void>((resolve) => {
          if (job.credit > 0) setImmediate(resolve);
          else job.onCredit = resolve;
        }),
      );
      isSliceSpent = beginSlice();
    };
    this.#forEachItem(job, source, (item) => this.#sendValue(job, Report.Item, item), pause);
  }

  #runBatch(job: RunningJob, mode: Mode, fn: JobFunction, items: unknown[]): void {
    const { name } = job;
    const moved: TransferListItem[] = [];
    const keep = (value: unknown): unknown => {
      if (isPrimitive(value)) return value;
      try {
        const parcel = copy(value, takeTransfer(value));
        moved.push(...parcel.transfer);
        return unwrap(parcel);
      } catch (error) {
        throw notCloneable(`The result of job "${name}"`, error);
      }
    };
    const mapItem = (item: unknown): unknown[] => {
      const flat: unknown[] = [];
      const addPair = (pair: unknown, keepValue: typeof keep): void => {
        if (!Array.isArray(pair)) throw wrongType(`each entry that ${name} returns`, 'a [key, value] pair', pair);
        const [key, value] = pair;
        if (typeof key === 'object' && key !== null) {
          throw invalidArgument(
            `Job "${name}" returned an object as a key. Copies are never equal, so use a primitive`,
          );
        }
        flat.push(key, keepValue(value));
      };
      // What is marked is moved as a whole, and its values then need no copy.
      const keepPair = (pair: unknown): void => (isMarked(pair) ? addPair(keep(pair), same) : addPair(pair, keep));
      // A collection is copied at once. Any other iterable may park, so the item's task reads it.
      const lazy = this.#resolve(job, fn(item), (pairs) => {
        if (typeof pairs !== 'object' || !isIterable(pairs)) {
          throw wrongType(`the result of ${name}`, 'an iterable of [key, value] pairs', pairs);
        }
        if (!Array.isArray(pairs) && !types.isMap(pairs)) return pairs;
        if (isMarked(pairs)) for (const pair of keep(pairs) as typeof pairs) addPair(pair, same);
        else for (const pair of pairs) keepPair(pair);
        return undefined;
      });
      if (lazy !== undefined) this.#forEachItem(job, lazy, keepPair);
      return flat;
    };
    const callItem = (item: unknown) => this.#resolve(job, mode === Mode.Each ? fn(item) : fn(...(item as [])), keep);
    this.#runItems(job, items, mode === Mode.Map ? mapItem : callItem, (results) => {
      this.end(job, Report.Returned, move(mode === Mode.Map ? groupByKey(results as unknown[][]) : results, moved));
    });
  }

  /**
   * Items run one after another in the job's task. A spare task stands ready to go on with the next whenever one parks.
   * When the slice is spent, those that have not started are given back, to be shared among the threads.
   */
  #runItems(job: RunningJob, items: unknown[], run: (item: unknown) => unknown, done: (results: unknown[]) => void) {
    const results: unknown[] = [];
    const helpers = new Set<Task>();
    let isSliceSpent = beginSlice();
    let unfinished = 0;
    let hasSpare = false;
    let onDone: (() => void) | undefined;

    const stop = (): void => {
      if (this.#starting.delete(job)) this.onFree();
    };
    const fail = (error: unknown): void => {
      stop();
      job.failure ??= recordError(error);
      job.task.cancel(error);
    };
    const giveBack = (isRequired: boolean): boolean => {
      try {
        this.#sendValue(job, Report.Item, items.slice(results.length));
      } catch (error) {
        // Items can share an object, which an earlier one has made impossible to clone. They then stay here.
        if (isRequired) throw error;
        isSliceSpent = () => false;
        return false;
      }
      stop();
      return true;
    };
    const work = (isOutOfStacks: boolean): void => {
      try {
        while (this.#starting.has(job) && !job.isCancelled) {
          if ((isOutOfStacks || (results.length > 0 && isSliceSpent())) && giveBack(isOutOfStacks)) break;
          if (hasSpare && this.#newPromise !== undefined) return;
          const index = results.push(undefined) - 1;
          if (results.length === items.length) stop();
          else if (!hasSpare) emptyContext.runInAsyncScope(addSpare);
          unfinished++;
          // Items share a task, but neither its stores nor its locks.
          const context = mayHaveStores()
            ? emptyContext.runInAsyncScope(() => new AsyncResource('stackful'))
            : undefined;
          results[index] = context ? context.runInAsyncScope(run, undefined, items[index]) : run(items[index]);
          releaseLocksOf(tasks.running as TaskRecord);
          unfinished--;
        }
      } catch (error) {
        if (error instanceof ForcedUnwind) throw error;
        fail(error);
      }
      if (unfinished > 0 || this.#starting.has(job) || job.failure !== undefined || !this.jobs.has(job.id)) return;
      done(results);
      onDone?.();
    };
    const addSpare = (): void => {
      let hasBegun = false;
      const help = (): void => {
        hasBegun = true;
        while (this.#newPromise !== undefined && this.#starting.has(job)) wait(this.#microtasksDone as Promise<void>);
        hasSpare = false;
        work(false);
      };
      const callback = (error: unknown): void => {
        if (!helpers.delete(helper) || !error) return;
        // One that never began got no stack.
        if (hasBegun) fail(error);
        else work(true);
      };
      const helper: Task = spawn(help, { name: 'dispatcher batch', priority: job.priority, callback });
      helpers.add(helper);
      hasSpare = true;
    };

    this.#starting.add(job);
    try {
      work(false);
      if (!this.jobs.has(job.id)) return;
      wait(
        new Promise<void>((resolve) => {
          onDone = resolve;
        }),
      );
    } catch (unwind) {
      unfinished = Infinity;
      stop();
      const left = [...helpers];
      helpers.clear();
      for (const helper of left) helper.cancel(job.task.signal.reason);
      shield(() => wait(Promise.allSettled(left)));
      throw unwind;
    }
  }
}

/** Each list has keys and values by turns. */
function groupByKey(lists: unknown[][]): [unknown, unknown[]][] {
  const groups = new Map<unknown, unknown[]>();
  for (const flat of lists) {
    for (let at = 0; at < flat.length; at += 2) {
      const values = groups.get(flat[at]);
      if (values === undefined) groups.set(flat[at], [flat[at + 1]]);
      else values.push(flat[at + 1]);
    }
  }
  return [...groups];
}
