import { availableParallelism } from 'node:os';
import { resolve as resolvePath } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ResourceLimits } from 'node:worker_threads';
import { checkInteger, checkOptions, optionalBoolean, outOfRange, wrongType } from '../check.js';
import { forEach, mapReduce } from './batches.js';
import { type Chain, JobChain } from './chain.js';
import { checkArgs, checkName, Desk, type Terms } from './desk.js';
import type { Pool } from './pool/pool.js';
import { JobSequencer, type Sequencer } from './sequencer.js';
import { JobStream } from './stream.js';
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
import { type Call, Mode } from './wire/messages.js';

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

/** Runs the exports of a module as tasks on worker threads. `Jobs` is the type of that module. */
export class Dispatcher<Jobs = UntypedJobs> {
  readonly #desk: Desk;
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
    } = options ?? {};
    this.#desk = new Desk(
      url,
      checkInteger('threads', threads, 1, MOST_THREADS),
      checkInteger('ioThreads', ioThreads, 0, MOST_THREADS),
      maxQueued === Infinity ? maxQueued : checkInteger('maxQueued', maxQueued, 1),
      checkLimits(resourceLimits),
    );
  }

  /** Runs a job on whichever thread has room first. */
  post<Name extends JobName<Jobs>>(name: Name, ...call: CallOf<Jobs[Name], PostOptions>): Promise<ResultOf<Jobs[Name]>>;
  post(name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    return this.#post(this.#desk.pool, name, args, options);
  }

  /** Runs a job on the threads that are kept for blocking calls. */
  postIo<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], PostOptions>
  ): Promise<ResultOf<Jobs[Name]>>;
  postIo(name: unknown, args?: unknown, options?: PostOptions): Promise<unknown> {
    return this.#post(this.#desk.ioPool, name, args, options);
  }

  /** Runs a job that returns an iterable, and delivers its items as they come. */
  stream<Name extends StreamName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], StreamOptions>
  ): AsyncIterableIterator<ItemOf<ResultOf<Jobs[Name]>>>;
  stream(name: unknown, args?: unknown, options?: StreamOptions): AsyncIterableIterator<unknown> {
    return new JobStream(this.#desk, () => {
      const call = [checkName('name', name), checkArgs(args)] as const;
      const terms = this.#desk.terms(options);
      const { highWaterMark = 16 } = options ?? {};
      checkInteger('highWaterMark', highWaterMark, 1);
      this.#desk.admit(terms);
      return [...call, terms, highWaterMark];
    });
  }

  /** Begins a chain of jobs. Nothing runs until its `run` is called. */
  chain<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], PostOptions>
  ): Chain<Jobs, ResultOf<Jobs[Name]>, [ResultOf<Jobs[Name]>]>;
  chain(name: unknown, args?: unknown, options?: PostOptions): unknown {
    return new JobChain(this.#desk, name, args, options);
  }

  /** Calls a job with each item. The results are in the order of the items. */
  forEach<Name extends JobTaking<Jobs, [never]>>(
    name: Name,
    items: Iterable<InputOf<Jobs[Name]>>,
    options?: BatchOptions,
  ): Promise<ResultOf<Jobs[Name]>[]>;
  forEach(name: unknown, items: unknown, options?: BatchOptions): Promise<unknown[]> {
    return this.#overItems(items, options, (all, terms) => forEach(this.#desk, checkName('name', name), all, terms));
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
    return this.#overItems(items, options, (all, terms) =>
      mapReduce(this.#desk, checkName('mapName', mapName), checkName('reduceName', reduceName), all, terms),
    );
  }

  /** Makes a sequencer with keys of its own. */
  sequencer(): Sequencer<Jobs> {
    return new JobSequencer(this.#desk) as Sequencer<Jobs>;
  }

  stats(): DispatcherStats {
    const { pool, ioPool, ledger } = this.#desk;
    const countsOf = (each: Pool): ThreadStats[] => {
      each.sweep(true);
      return each.threads.map((thread) => ({ ...thread.counts }));
    };
    const threads = countsOf(pool);
    const ioThreads = countsOf(ioPool);
    const total = (key: keyof ThreadStats) => [...threads, ...ioThreads].reduce((sum, counts) => sum + counts[key], 0);
    const { queued, failed } = ledger;
    return { queued, running: total('running'), finished: total('finished'), failed, threads, ioThreads };
  }

  /** Resolves when no job is queued or running. */
  drain(): Promise<void> {
    return this.#desk.ledger.drain();
  }

  /** Refuses new work, lets accepted work end, and stops the threads. With `force`, rejects that work instead. */
  async close(options?: { force?: boolean | undefined }): Promise<void> {
    checkOptions(options);
    const force = optionalBoolean('force', options?.force, false);
    this.#closed ??= this.#desk.close();
    if (force) this.#desk.abandon();
    await this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #post(pool: Pool, name: unknown, args: unknown, options: PostOptions | undefined): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const call: Call = [checkName('name', name), Mode.Call, checkArgs(args)];
      const terms = this.#desk.terms(options, pool);
      this.#desk.admit(terms);
      this.#desk.start(call, terms, { resolve, reject });
    });
  }

  #overItems<T>(
    items: unknown,
    options: BatchOptions | undefined,
    run: (items: unknown[], terms: Terms) => Promise<T>,
  ): Promise<T> {
    const admitAndRun = async (): Promise<T> => {
      if (!(Symbol.iterator in Object(items))) throw wrongType('items', 'an iterable', items);
      const terms = this.#desk.terms(options);
      const all = Array.from(items as Iterable<unknown>);
      this.#desk.admit(terms);
      return run(all, terms);
    };
    return this.#desk.ledger.track(admitAndRun());
  }
}
