// A module that waits while it loads is half made meanwhile, and Node would take a second loader for a cycle of imports.
// This makes that loader wait for the first. While no load is suspended, it only takes note of each.
import Module from 'node:module';
import { native } from '../binding.js';
import { type Routine, State } from '../context/routine.js';
import { thread } from '../context/strand.js';
import { StackfulError } from '../errors.js';
import { shield } from '../task/cancel-scope.js';
import { implicit, taskToPark } from '../task/outside.js';
import { wait } from '../task/wait.js';

/** A load in progress on a strand. One on the main stack cannot be suspended. */
class Load<Subject> {
  readonly routine = thread.strand.routine as Routine;
  hasFailed = true;
  #ended: Promise<void> | undefined;
  #onEnd: (() => void) | undefined;

  constructor(readonly subject: Subject) {}

  /** The routine whose suspension holds it up, if any does. */
  get suspendedWith(): Routine | undefined {
    let routine: Routine | undefined = this.routine;
    while (routine !== undefined && routine.state === State.Running) routine = routine.caller.routine;
    return routine?.state === State.Suspended ? routine : undefined;
  }

  get ended(): Promise<void> {
    this.#ended ??= new Promise((resolve) => {
      this.#onEnd = resolve;
    });
    return this.#ended;
  }

  end(): void {
    this.#onEnd?.();
  }
}

function suspendedAmong<Subject>(loads: Set<Load<Subject>>): Load<Subject>[] {
  return [...loads].filter((load) => load.suspendedWith !== undefined);
}

/** For each task that waits for a load, that load. */
const awaited = new Map<Routine | undefined, Load<unknown>>();

/** Parks until `load` has ended. Returns false at once if that load waits for one that the caller is inside. */
function waitFor(load: Load<unknown>, name: string): boolean {
  for (let next: Load<unknown> | undefined = load; next !== undefined; next = awaited.get(next.suspendedWith)) {
    if (next.suspendedWith !== undefined) continue;
    const message = `${name} was used before it had finished loading: two tasks entered its cycle at different modules`;
    process.emitWarning(message, { code: 'STACKFUL_MODULE_HALF_MADE' });
    return false;
  }
  let routine: Routine | undefined;
  try {
    ({ routine } = taskToPark('require()'));
  } catch (cause) {
    const message = `${name} is still loading, and this code cannot wait for it. Load it after an await, or with import()`;
    throw new StackfulError('ERR_STACKFUL_MODULE_LOAD', message, { cause });
  }
  awaited.set(routine, load);
  try {
    wait(load.ended);
  } finally {
    awaited.delete(routine);
  }
  return true;
}

type Request = [request: string, parent: object | null | undefined, isMain?: boolean];

interface CommonJsLoader {
  _load(...request: Request): unknown;
  _resolveFilename(...request: Request): string;
  _cache: Record<string, { loaded: boolean } | undefined>;
}

function guardCommonJs(loader: CommonJsLoader): void {
  const loads = new Set<Load<Request>>();
  const filenames = new WeakMap<Request, string>();

  function filenameOf(request: Request): string {
    try {
      if (!filenames.has(request)) filenames.set(request, loader._resolveFilename(request[0], request[1], request[2]));
    } catch {
      // The load itself will report that.
    }
    return filenames.get(request) ?? '';
  }

  /** Returns whether a load that it waited for has failed. */
  function waitForOthers(request: Request): boolean {
    let hasFailed = false;
    for (let others = suspendedAmong(loads); others.length > 0; others = suspendedAmong(loads)) {
      const filename = filenameOf(request);
      if (loader._cache[filename]?.loaded !== false) break;
      const other = others.find((load) => filenameOf(load.subject) === filename);
      if (other === undefined || !waitFor(other, filename)) break;
      hasFailed ||= other.hasFailed;
    }
    return hasFailed;
  }

  const { _load } = loader;
  loader._load = function (...request) {
    const isRetry = loads.size > 0 && waitForOthers(request);
    const load = thread.strand.routine && new Load(request);
    if (load) loads.add(load);
    try {
      const exports = _load.apply(this, request);
      if (load) load.hasFailed = false;
      // `import` has no parent, and would go on to read the exports of the attempt that failed.
      if (isRetry && !request[1]) {
        throw new StackfulError('ERR_STACKFUL_MODULE_LOAD', `${request[0]} failed to load while this import waited`);
      }
      return exports;
    } finally {
      if (load) loads.delete(load);
      load?.end();
    }
  };
}

/** Node's wrapper of one of V8's modules. */
interface ModuleWrap {
  readonly url: string;
  getStatus(): number;
  getError(): unknown;
  evaluate(...args: unknown[]): unknown;
  evaluateSync?(...args: unknown[]): unknown;
}

interface ModuleJob {
  readonly module: ModuleWrap | undefined;
  readonly linked: ModuleJob[] | Promise<ModuleJob[]> | undefined;
  run(...args: unknown[]): Promise<unknown>;
}

/** What this file needs of Node's internals. test/scenarios/implicit/modules.js fails if any of it changes. */
interface Internals {
  (
    id: 'internal/bootstrap/realm',
  ): {
    internalBinding(name: 'module_wrap'): {
      ModuleWrap: { prototype: ModuleWrap };
      kEvaluating: number;
      kErrored: number;
    };
    internalBinding(name: 'util'): { getPromiseDetails(promise: unknown): [state: number, value?: unknown] };
  };
  (id: 'internal/modules/esm/module_job'): { ModuleJobSync?: { prototype: ModuleJob } };
  (id: 'internal/modules/esm/loader'): { getOrInitializeCascadedLoader?(): EsLoader };
  (id: 'internal/process/esm_loader'): { esmLoader: EsLoader };
}

interface EsLoader {
  readonly loadCache?: Map<string, Record<string, ModuleJob>>;
}

interface Conflict {
  readonly load: Load<ModuleWrap>;
  readonly module: ModuleWrap;
}

function guardEsModules(internals: Internals): void {
  const { internalBinding } = internals('internal/bootstrap/realm');
  const { ModuleWrap, kEvaluating, kErrored } = internalBinding('module_wrap');
  const { getPromiseDetails } = internalBinding('util');
  const loads = new Set<Load<ModuleWrap>>();
  const isEvaluating = (module: ModuleWrap): boolean => module.getStatus() === kEvaluating;

  /** `root`, and what it imports through the modules that `isFollowed` accepts. */
  function graphOf(root: ModuleWrap, isFollowed: (module: ModuleWrap) => boolean): Set<ModuleWrap> {
    const { loadCache } =
      internals('internal/modules/esm/loader').getOrInitializeCascadedLoader?.() ??
      internals('internal/process/esm_loader').esmLoader;
    const byType: Record<string, ModuleJob | undefined> =
      (loadCache && Map.prototype.get.call(loadCache, root.url)) ?? {};
    const jobs = new Set(Object.values(byType).filter((job) => job?.module === root));
    const modules = new Set([root]);
    for (const job of jobs) {
      if (job?.module === undefined || !isFollowed(job.module)) continue;
      modules.add(job.module);
      const imports = Array.isArray(job.linked) ? job.linked : getPromiseDetails(job.linked)?.[1];
      if (Array.isArray(imports)) for (const imported of Array.from(imports)) jobs.add(imported);
    }
    return modules;
  }

  /** A suspended load that is in the middle of a module which `root` needs. */
  function conflictOf(root: ModuleWrap): Conflict | undefined {
    const others = suspendedAmong(loads);
    if (others.length === 0) return undefined;
    const needed = graphOf(root, () => true);
    for (const load of others) {
      const module = [...graphOf(load.subject, isEvaluating)].find((module) => needed.has(module));
      if (module !== undefined) return { load, module };
    }
    return undefined;
  }

  /** V8 would evaluate the importers of a CommonJS module that has failed as if it had not. */
  function throwIfFailed(module: ModuleWrap): void {
    if (module.getStatus() === kErrored) throw module.getError();
  }

  function after<T>({ load, module }: Conflict, retry: () => T): Promise<T> {
    return load.ended.then(() => {
      throwIfFailed(module);
      return retry();
    });
  }

  /**
   * V8 goes from one module of a graph to the next without a call that could be held up, and aborts at a CommonJS module
   * that is being evaluated. So a load goes on from a wait only once no other is in the middle of one that it needs.
   */
  function waitForConflicts(): void {
    for (const { subject, suspendedWith } of [...loads]) {
      if (suspendedWith !== undefined || !isEvaluating(subject)) continue;
      const conflict = conflictOf(subject);
      // That wait ends in this function again.
      if (conflict && shield(() => waitFor(conflict.load, conflict.module.url))) return;
    }
  }

  const { prototype } = ModuleWrap;
  for (const name of ['evaluate', 'evaluateSync'] as const) {
    const evaluate = prototype[name];
    if (evaluate === undefined) continue;
    prototype[name] = function guarded(this: ModuleWrap, ...args): unknown {
      let conflict = conflictOf(this);
      if (conflict && name === 'evaluate') return after(conflict, () => guarded.apply(this, args));
      while (conflict && waitFor(conflict.load, conflict.module.url)) {
        throwIfFailed(conflict.module);
        conflict = conflictOf(this);
      }
      if (thread.strand.routine === undefined) return evaluate.apply(this, args);
      const load = new Load(this);
      if (loads.add(load).size > 1) implicit.afterWait = waitForConflicts;
      try {
        return evaluate.apply(this, args);
      } finally {
        loads.delete(load);
        if (loads.size <= 1) implicit.afterWait = undefined;
        load.end();
      }
    };
  }

  // Such a job takes a module that is being evaluated for one that has been.
  const syncJob = internals('internal/modules/esm/module_job').ModuleJobSync?.prototype;
  if (syncJob === undefined) return;
  const { run } = syncJob;
  syncJob.run = function guarded(this: ModuleJob, ...args): Promise<unknown> {
    const conflict = this.module && conflictOf(this.module);
    return conflict ? after(conflict, () => guarded.apply(this, args)) : run.apply(this, args);
  };
}

/** Node's own `require` is among the variables that the functions of its CommonJS loader close over. */
function findInternals(): Internals | undefined {
  const sample = (): unknown => sample;
  return [Module as unknown as () => unknown, Module.createRequire as () => unknown]
    .flatMap((fn) => native.capturedObjects(fn, sample))
    .find((value) => typeof value === 'function' && value.name === 'requireBuiltin') as Internals | undefined;
}

export function guardModules(): void {
  guardCommonJs(Module as unknown as CommonJsLoader);
  const internals = findInternals();
  if (internals !== undefined) guardEsModules(internals);
}
