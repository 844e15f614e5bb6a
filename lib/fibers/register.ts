// Points `fibers` and `fibers/future` at ours. It loads nothing else, so a process that uses neither gets no addon.
import { readFileSync } from 'node:fs';
import Module from 'node:module';
import { basename, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';

type Resolve = (specifier: string, context: unknown, next: (specifier: string, context: unknown) => unknown) => unknown;

interface Loader {
  _resolveFilename(request: string, ...rest: unknown[]): string;
  _extensions: { '.js'(module: Module, file: string, ...rest: unknown[]): void };
  registerHooks?(hooks: { resolve: Resolve }): void;
  register?(specifier: string): void;
}

const loader = Module as unknown as Loader;
const fiberFile = join(__dirname, '..', 'fibers', 'fibers.js');
const futureFile = join(__dirname, '..', 'fibers', 'future.js');

const files = new Map([
  ['fibers', fiberFile],
  ['fibers/', fiberFile],
  ['fibers/fibers', fiberFile],
  ['fibers/fibers.js', fiberFile],
  ['fibers/future', futureFile],
  ['fibers/future.js', futureFile],
]);

/** Our file for one of an installed `fibers` that was reached by its path or under another name. */
function replacementOf(file: string): string | undefined {
  const replacement = files.get(`fibers/${basename(file)}`);
  if (replacement === undefined || replacement === file) return undefined;
  try {
    const { name } = JSON.parse(readFileSync(join(dirname(file), 'package.json'), 'utf8'));
    return name === 'fibers' ? replacement : undefined;
  } catch {
    return undefined;
  }
}

function redirectRequire(): void {
  const resolveFilename = loader._resolveFilename;
  loader._resolveFilename = function (request, ...rest) {
    return resolveFilename.call(this, files.get(request) ?? request, ...rest);
  };
  // A path keeps its own module, because `import` takes the exports from that one.
  const load = loader._extensions['.js'];
  loader._extensions['.js'] = function (module, file, ...rest) {
    const replacement = replacementOf(file);
    if (replacement === undefined) return load.call(this, module, file, ...rest);
    module.exports = require(replacement);
  };
}

/**
 * Before Node 22.15, hooks need a thread of their own, on which Node runs every `--require` module again. That must
 * not happen to anyone else's.
 */
function mayStartHooksThread(): boolean {
  const { isMainThread, parentPort } = require('node:worker_threads');
  const isHooksThread = !isMainThread && parentPort === null;
  const preloads = (process as { _preload_modules?: string[] })._preload_modules ?? [];
  const isOurs = (name: string): boolean => /(^|[\\/])fibers[\\/]register(\.js)?$/.test(name);
  return !isHooksThread && preloads.every(isOurs);
}

function redirectImport(): void {
  const urls = new Map([...files].map(([name, file]) => [name, pathToFileURL(file).href]));
  if (loader.registerHooks) {
    loader.registerHooks({
      resolve(specifier, context, next) {
        const url = urls.get(specifier);
        return url === undefined ? next(specifier, context) : { url, shortCircuit: true };
      },
    });
  } else if (loader.register && mayStartHooksThread()) {
    const source = `const urls = new Map(${JSON.stringify([...urls])});
      export const resolve = (specifier, context, next) => next(urls.get(specifier) ?? specifier, context);`;
    try {
      loader.register(`data:text/javascript,${encodeURIComponent(source)}`);
    } catch (error) {
      // The permission model forbids threads; `require` works all the same.
      if ((error as { code?: string }).code !== 'ERR_ACCESS_DENIED') throw error;
    }
  }
}

/** A copy of `fibers` that no hook sees, as in a bundle, exports this if it is set. */
function offerFiberLib(): void {
  const property = { configurable: true, enumerable: false };
  Object.defineProperty(process, 'fiberLib', {
    ...property,
    get: () => require(fiberFile),
    set: (value) => Object.defineProperty(process, 'fiberLib', { ...property, writable: true, value }),
  });
}

redirectRequire();
redirectImport();
offerFiberLib();
