// What `Future#get` does to the stack trace of the error that it throws.

/** From Node 22 every error's `stack` is an accessor. It is treated as the plain value that it used to be. */
const builtInGetter = Object.getOwnPropertyDescriptor(new Error(), 'stack')?.get;

const hidden = (value: unknown): PropertyDescriptor => ({ value, writable: true, configurable: true });

/** Keeps the first trace as `futureStack`, and returns its getter if the error computes it itself. */
function keepOriginal(error: object): (() => unknown) | undefined {
  const kept = Object.getOwnPropertyDescriptor(error, 'futureStack');
  if (kept !== undefined) return kept.get;
  let original = Object.getOwnPropertyDescriptor(error, 'stack');
  if (original === undefined) return undefined;
  if (original.get !== undefined && original.get === builtInGetter) original = hidden(original.get.call(error));
  Reflect.defineProperty(error, 'futureStack', original);
  return original.get;
}

/** An error that computes its own `stack` then shows the frames that called `get`, a rule, and its own frames. */
export function linkStack(error: unknown, get: () => unknown): void {
  if (Object(error) !== error) return;
  const readOriginal = keepOriginal(error as object);
  if (readOriginal === undefined) return;
  const waiter = { stack: '' };
  Error.captureStackTrace(waiter, get);
  Reflect.defineProperty(error as object, 'stack', {
    configurable: true,
    enumerable: false,
    get(): string {
      const original = readOriginal.call(error);
      if (!original) return waiter.stack;
      const [heading, ...frames] = String(original).split('\n');
      return [heading, ...waiter.stack.split('\n').slice(1), '    - - - - -', ...frames].join('\n');
    },
    set(stack: unknown): void {
      Object.defineProperty(error, 'stack', hidden(stack));
    },
  });
}
