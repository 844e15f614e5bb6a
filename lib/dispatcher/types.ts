import type { ResourceLimits, SHARE_ENV, TransferListItem } from 'node:worker_threads';
import type { Priority } from '../task/spawn.js';

/** The jobs of a module whose type is not given: any name, any arguments, and a result to be narrowed. */
export type UntypedJobs = Record<string, (...args: unknown[]) => unknown>;

type AnyJob = (...args: never) => unknown;

/** The names of a module's functions. */
export type JobName<Jobs> = { [Name in keyof Jobs]: Jobs[Name] extends AnyJob ? Name : never }[keyof Jobs] & string;

/** The names of the jobs that can be called with `Args`. */
export type JobTaking<Jobs, Args extends unknown[], Result = unknown> = string extends keyof Jobs
  ? JobName<Jobs>
  : { [Name in keyof Jobs]: Jobs[Name] extends (...args: Args) => Result ? Name : never }[keyof Jobs] & string;

type ArgsOf<Job> = Job extends (...args: infer Args) => unknown ? Args : never;
export type ResultOf<Job> = Job extends (...args: never) => infer Result ? Awaited<Result> : never;

/** `args` may be left out when the job needs none. */
export type CallOf<Job, Options> =
  [] extends ArgsOf<Job>
    ? [args?: Readonly<ArgsOf<Job>>, options?: Options]
    : [args: Readonly<ArgsOf<Job>>, options?: Options];

export type ItemOf<Source> = unknown extends Source
  ? unknown
  : Source extends AsyncIterable<infer Item>
    ? Item
    : Source extends Iterable<infer Item>
      ? Awaited<Item>
      : never;

type Eventually<T> = T | PromiseLike<T>;
export type StreamName<Jobs> = JobTaking<Jobs, never, Eventually<Iterable<unknown> | AsyncIterable<unknown>>>;

/** The first parameter of a job that needs no other. */
export type InputOf<Job> = Job extends (item: infer Item) => unknown ? Item : never;

export type MapName<Jobs> = JobTaking<Jobs, [never], Eventually<Iterable<readonly unknown[]>>>;
type Part<Pair, Index extends 0 | 1> = Pair extends readonly unknown[] ? Pair[Index] : unknown;
export type KeyOf<MapJob> = Part<ItemOf<ResultOf<MapJob>>, 0>;
export type ValueOf<MapJob> = Part<ItemOf<ResultOf<MapJob>>, 1>;

export interface DispatcherOptions {
  /** The default is `os.availableParallelism()`. */
  threads?: number | undefined;
  /** The threads of `postIo`, which start on its first use. The default is 4. */
  ioThreads?: number | undefined;
  /** How many jobs may wait to start. The default is no limit. */
  maxQueued?: number | undefined;
  /** For each thread, as for a `Worker`. */
  resourceLimits?: ResourceLimits | undefined;
  /** Each thread finds a copy as `workerData` of `node:worker_threads`. */
  workerData?: unknown;
  /** Each thread's `process.env`. The default is a copy of this thread's. */
  env?: Readonly<Record<string, string | undefined>> | typeof SHARE_ENV | undefined;
  /** Each thread's Node options. The default is this thread's. */
  execArgv?: readonly string[] | undefined;
}

export interface BatchOptions {
  /** The index of the only thread that may run it. */
  queue?: number | undefined;
  priority?: Priority | undefined;
  signal?: AbortSignal | undefined;
  /** Milliseconds from its start, after which a job is cancelled, and its thread replaced if that does not answer. */
  timeout?: number | undefined;
}

export interface PostOptions extends BatchOptions {
  /** Objects among the arguments to move instead of copying. */
  transfer?: readonly TransferListItem[] | undefined;
}

export interface StreamOptions extends PostOptions {
  /** How many items the job may be ahead of the reader. The default is 16. */
  highWaterMark?: number | undefined;
}

export interface ThreadStats {
  /** Not yet started. For a thread, only the jobs pinned to it. */
  queued: number;
  running: number;
  /** Ended with a result. */
  finished: number;
  /** Ended with an error or an abort. */
  failed: number;
}

/** The totals include the jobs that belong to no thread. */
export interface DispatcherStats extends ThreadStats {
  threads: ThreadStats[];
  ioThreads: ThreadStats[];
}
