import { availableParallelism } from 'node:os';
import { resolve as resolvePath } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type ResourceLimits, SHARE_ENV, type WorkerOptions } from 'node:worker_threads';
import { checkInteger, checkOptions, optionalBoolean, outOfRange, wrongType } from '../check.js';
import { inspectAs } from '../inspect.js';
import { Admission, callOf } from './admission.js';
import { forEach, mapReduce } from './batch.js';
import { type Chain, JobChain } from './chain.js';
import { copy, notCloneable, type Parcel } from './clone.js';
import type { Pool } from './pool.js';
import { JobSequencer, type Sequencer } from './sequencer.js';
import { JobStream } from './stream.js';
import { findWorkerFile } from './thread.js';
import type {
  BatchOptions,
  CallOf,
  DispatcherOptions,
  DispatcherStats,
  InputOf,
  ItemOf,
  JobName,
  JobTaking,
  KeyOf,
  MapName,
  PostOptions,
  ResultOf,
  StreamName,
  StreamOptions,
  ThreadStats,
  UntypedJobs,
  ValueOf,
} from './types.js';

const MOST_THREADS = 1024;

function moduleUrl(module: unknown): string {
  if (module instanceof URL) return module.href;
  if (typeof module !== 'string' || module === '') throw wrongType('module', 'a path or a URL', module);
  return /^(file|data):/.test(module) ? module : pathToFileURL(resolvePath(module)).href;
}

function checkLimits(limits: ResourceLimits): ResourceLimits {
  if (typeof limits !== 'object' || limits === null) throw wrongType('resourceLimits', 'an object', limits);
  for (const [key, megabytes] of Object.entries(limits)) {
    if (megabytes === undefined) continue;
    if (typeof megabytes !== 'number') throw wrongType(`resourceLimits.${key}`, 'a number', megabytes);
    if (!(megabytes > 0)) throw outOfRange(`resourceLimits.${key}`, 'above 0', megabytes);
  }
  return { ...limits };
}

function checkEnv(env: DispatcherOptions['env']): WorkerOptions['env'] {
  if (env === undefined || env === SHARE_ENV) return env;
  if (typeof env !== 'object' || env === null || Array.isArray(env)) {
    throw wrongType('env', 'an object of names and values, or SHARE_ENV', env);
  }
  const entries = Object.entries(env).filter(([, value]) => value !== undefined);
  for (const [key, value] of entries) if (typeof value !== 'string') throw wrongType(`env.${key}`, 'a string', value);
  return Object.fromEntries(entries);
}

function checkFlags(flags: unknown): string[] | undefined {
  if (flags === undefined) return undefined;
  if (!Array.isArray(flags)) throw wrongType('execArgv', 'an array of strings', flags);
  return Array.from(flags, (flag, index) => {
    if (typeof flag !== 'string') throw wrongType(`execArgv[${index}]`, 'a string', flag);
    return flag;
  });
}

/** Copied now, so that threads which start later get the same. */
function copyWorkerData(workerData: unknown): Parcel {
  try {
    return copy(workerData);
  } catch (error) {
    throw notCloneable('"workerData"', error);
  }
}

/** Runs the exports of a module as tasks on worker threads. `Jobs` is the type of that module. */
export class Dispatcher<Jobs = UntypedJobs> {
  readonly #admission: Admission;
  #closed: Promise<void> | undefined;

  /** A relative path starts from the working directory. */
  constructor(module: string | URL, options?: DispatcherOptions) {
    const url = moduleUrl(module);
    checkOptions(options);
    const {
      threads = availableParallelism(),
      ioThreads = 4,
      maxQueued = Infinity,
      resourceLimits = {},
      workerData,
      env,
      execArgv,
    } = options ?? {};
    const workerOptions: WorkerOptions = {
      resourceLimits: checkLimits(resourceLimits),
      env: checkEnv(env),
      execArgv: checkFlags(execArgv),
    };
    this.#admission = new Admission(
      { file: findWorkerFile(), module: url, options: workerOptions, workerData: copyWorkerData(workerData) },
      checkInteger('threads', threads, 1, MOST_THREADS),
      checkInteger('ioThreads', ioThreads, 0, MOST_THREADS),
      maxQueued === Infinity ? maxQueued : checkInteger('maxQueued', maxQueued, 1),
    );
  }

  /** Runs a job on whichever thread has room first. */
  post<Name extends JobName<Jobs>>(name: Name, ...call: CallOf<Jobs[Name], PostOptions>): Promise<ResultOf<Jobs[Name]>>;
  post(name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    return this.#post(this.#admission.pool, name, args, options);
  }

  /** Runs a job on the threads that are kept for blocking calls. */
  postIo<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], PostOptions>
  ): Promise<ResultOf<Jobs[Name]>>;
  postIo(name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    return this.#post(this.#admission.ioPool, name, args, options);
  }

  /** Runs a job that returns an iterable, and delivers its items as they come. */
  stream<Name extends StreamName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], StreamOptions>
  ): AsyncIterableIterator<ItemOf<ResultOf<Jobs[Name]>>>;
  stream(name: unknown, args?: unknown, options?: StreamOptions): AsyncIterableIterator<unknown> {
    return new JobStream(this.#admission, name, args, options);
  }

  /** Begins a chain of jobs. Nothing runs until its `run` is called. */
  chain<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], PostOptions>
  ): Chain<Jobs, ResultOf<Jobs[Name]>, [ResultOf<Jobs[Name]>]>;
  chain(name: unknown, args?: unknown, options?: PostOptions): unknown {
    return new JobChain(this.#admission, name, args, options);
  }

  /** Calls a job with each item. The results are in the order of the items. */
  forEach<Name extends JobTaking<Jobs, [never]>>(
    name: Name,
    items: Iterable<InputOf<Jobs[Name]>>,
    options?: BatchOptions,
  ): Promise<ResultOf<Jobs[Name]>[]>;
  forEach(name: unknown, items: unknown, options?: BatchOptions): Promise<unknown[]> {
    return this.#admission.pending.track(forEach(this.#admission, name, items, options));
  }

  /** Maps each item to `[key, value]` pairs, then reduces each key with its values. Both keep the items' order. */
  mapReduce<
    Mapper extends MapName<Jobs>,
    Reducer extends JobTaking<Jobs, [KeyOf<Jobs[Mapper]>, ValueOf<Jobs[Mapper]>[]]>,
  >(
    mapName: Mapper,
    reduceName: Reducer,
    items: Iterable<InputOf<Jobs[Mapper]>>,
    options?: BatchOptions,
  ): Promise<Map<KeyOf<Jobs[Mapper]>, ResultOf<Jobs[Reducer]>>>;
  mapReduce(mapName: unknown, reduceName: unknown, items: unknown, options?: BatchOptions): Promise<unknown> {
    return this.#admission.pending.track(mapReduce(this.#admission, mapName, reduceName, items, options));
  }

  /** Makes a sequencer with keys of its own. */
  sequencer(): Sequencer<Jobs> {
    return new JobSequencer(this.#admission) as Sequencer<Jobs>;
  }

  stats(): DispatcherStats {
    const { pool, ioPool, pending } = this.#admission;
    const countsOf = (each: Pool): ThreadStats[] => {
      each.sweep(true);
      return each.threads.map((thread) => ({ ...thread.counts }));
    };
    const threads = countsOf(pool);
    const ioThreads = countsOf(ioPool);
    const total = (key: keyof ThreadStats) => [...threads, ...ioThreads].reduce((sum, counts) => sum + counts[key], 0);
    const { queued, failed } = pending;
    return { queued, running: total('running'), finished: total('finished'), failed, threads, ioThreads };
  }

  /** Resolves when no job is queued or running. */
  drain(): Promise<void> {
    return this.#admission.pending.drain();
  }

  /** Refuses new work, lets accepted work end, and stops the threads. With `force`, rejects that work instead. */
  async close(options?: { force?: boolean | undefined }): Promise<void> {
    checkOptions(options);
    const force = optionalBoolean('force', options?.force, false);
    this.#closed ??= this.#admission.close();
    if (force) this.#admission.abandon();
    await this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  static {
    inspectAs(Dispatcher.prototype, 'Dispatcher', (dispatcher) => {
      const { pool, pending } = dispatcher.#admission;
      const state = pending.isClosed ? 'closed' : pending.isClosing ? 'closing' : 'open';
      const { threads, ioThreads, ...counts } = dispatcher.stats();
      return { module: pool.config.module, state, threads: threads.length, ioThreads: ioThreads.length, ...counts };
    });
  }

  #post(pool: Pool, name: unknown, args: unknown, options: PostOptions | undefined): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const call = callOf(name, args);
      const checked = this.#admission.check(options, pool);
      this.#admission.admit(checked);
      this.#admission.start(call, checked, { resolve, reject });
    });
  }
}
