import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { StackfulError } from '../../errors.js';

export type JobFunction = (...args: unknown[]) => unknown;
export type FindJob = (name: string) => JobFunction;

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
export async function loadModule(href: string): Promise<FindJob> {
  let exports: Record<string, unknown>;
  try {
    exports = Object(await loadExports(href));
  } catch (cause) {
    const message = `The job module ${href} failed to load${cause instanceof Error ? `: ${cause.message}` : ''}`;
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
