import type { InspectOptionsStylized } from 'node:util';

type Inspect = (value: unknown, options: object) => string;

/** A field can lead back to its object, and the inner call of `inspect` knows nothing of the outer one. */
const printing = new Set<object>();

/** @internal Makes `util.inspect` print a class's instances as `name` and the fields that `stateOf` returns. */
export function inspectAs<T extends object>(prototype: T, name: string, stateOf: (instance: T) => object): void {
  function custom(this: T, depth: number | null, options: InspectOptionsStylized, inspect: Inspect): string {
    if (depth !== null && depth < 0) return options.stylize(`[${name}]`, 'special');
    if (printing.has(this)) return options.stylize('[Circular]', 'special');
    let state: [string, unknown][];
    try {
      state = Object.entries(stateOf(this)).filter(([, value]) => value !== undefined);
    } catch {
      // It only inherits from the class, as a subclass's prototype or a proxy does, and so has no private fields.
      state = [];
    }
    printing.add(this);
    try {
      return `${name} ${inspect(Object.fromEntries(state), { ...options, depth })}`;
    } finally {
      printing.delete(this);
    }
  }
  const descriptor = { value: custom, writable: true, configurable: true };
  Object.defineProperty(prototype, Symbol.for('nodejs.util.inspect.custom'), descriptor);
}
