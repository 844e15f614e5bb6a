// What each of a dispatcher's threads runs: it loads the job module, and then takes jobs.
import '../index.js';
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import workerThreads from 'node:worker_threads';
import { StackfulError } from '../errors.js';
import { reasonOf, unwrap } from './clone.js';
import { Intake } from './intake.js';
import type { Setup } from './protocol.js';
import { ThreadWord, threadWords } from './queue.js';
import type { FindJob } from './runner.js';
import { joinThreadTable } from './shared-memory.js';

async function loadExports(href: string): Promise<unknown> {
  const url = new URL(href);
  if (url.protocol !== 'file:') return import(href);
  const load = createRequire(url);
  const path = load.resolve(fileURLToPath(url));
  try {
    const namespace = await import(pathToFileURL(path).href + url.search + url.hash);
    // `import` shows only those exports of a CommonJS module that it can find without running it.
    return load.cache[path]?.exports ?? namespace;
  } catch (error) {
    // A `require` hook may know the extension.
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ERR_UNKNOWN_FILE_EXTENSION') return load(path);
    throw error;
  }
}

/** Never rejects. If the module does not load, looking for any job throws. */
async function loadModule(href: string): Promise<FindJob> {
  let exports: Record<string, unknown>;
  try {
    exports = Object(await loadExports(href));
  } catch (cause) {
    const message = `The job module ${href} failed to load${reasonOf(cause)}`;
    return () => {
      throw new StackfulError('ERR_STACKFUL_MODULE_LOAD', message, { cause });
    };
  }
  return (name) => {
    const job = Object.hasOwn(exports, name) ? exports[name] : name === 'default' ? exports : undefined;
    if (typeof job === 'function') return job.bind(exports);
    const jobs = Object.keys(exports).filter((key) => typeof exports[key] === 'function');
    throw new StackfulError(
      'ERR_STACKFUL_UNKNOWN_JOB',
      `Unknown job "${name}": ${href} exports no such function. Its jobs are: ${jobs.join(', ') || 'none'}`,
    );
  };
}

workerThreads.parentPort?.once('message', async (setup: Setup) => {
  const words = threadWords(setup.memory, setup.index);
  process.on('exit', () => Atomics.store(words, ThreadWord.Quitting, 1));
  joinThreadTable(setup.threadTable, setup.parentId);
  if (setup.workerData !== undefined) {
    Object.assign(workerThreads, { workerData: unwrap(setup.workerData) });
    syncBuiltinESMExports();
  }
  // The module may await something that does not keep the thread alive.
  setup.port.ref();
  new Intake(setup, await loadModule(setup.module)).look();
});
