import { invalidArgument, wrongType } from '../check.js';
import { Routine } from '../context/routine.js';
import { iteratorPrototype } from '../coroutine/iterator.js';
import { ForcedUnwind } from '../forced-unwind.js';
import { throwIfInterrupted } from './block.js';
import { shield } from './cancel-scope.js';
import { taskToPark } from './outside.js';
import { ignore } from './record.js';
import { wait } from './wait.js';

/** @internal Marks a source whose synchronous iterator parks by itself, and loses nothing when it is cancelled. */
export const PARKS = Symbol('parks');

/** @internal A full iterator with these methods. */
export function iteratorOf<T>(methods: Iterator<T>): IterableIterator<T> {
  return Object.assign(Object.create(iteratorPrototype), methods);
}

/** Closes a source whose `next` is still pending. Its `return` queues behind that, so it is not waited for. */
function abandon(source: object, iterator: AsyncIterator<unknown>): void {
  new Promise((resolve) => resolve(iterator.return?.())).catch(ignore);
  // A silent Node stream would never get to that `return`.
  const stream = source as { pipe?: unknown; destroy?: unknown };
  if (typeof stream.pipe === 'function' && typeof stream.destroy === 'function') stream.destroy();
}

/** Lets a task read an async iterable in a plain for-of. Leaving the loop early closes the source. */
export function iterate<T>(source: AsyncIterable<T>): IterableIterator<T> {
  if (typeof source?.[Symbol.asyncIterator] !== 'function') throw wrongType('source', 'an async iterable', source);
  if (PARKS in source) return (source as unknown as IterableIterator<T>)[Symbol.iterator]();
  const iterator = source[Symbol.asyncIterator]();
  let isDone = false;

  const pull = (): IteratorResult<T> => {
    try {
      return wait(Promise.resolve(iterator.next()));
    } catch (error) {
      isDone = true;
      // A for-of does not call `return` when `next` throws.
      if (error instanceof ForcedUnwind) abandon(source, iterator);
      throw error;
    }
  };

  return iteratorOf<T>({
    next() {
      if (isDone) return { value: undefined, done: true };
      const task = taskToPark('iterate()');
      try {
        throwIfInterrupted(task);
      } catch (unwind) {
        this.return?.();
        throw unwind;
      }
      const result = pull();
      if (typeof result !== 'object' || result === null) {
        throw invalidArgument('"source" must be an async iterable; its next() gave something that is not an object');
      }
      if (result.done) isDone = true;
      return result;
    },
    return(value) {
      if (isDone) return { value, done: true };
      const task = taskToPark('iterate()');
      isDone = true;
      const close = (): unknown => wait(Promise.resolve(iterator.return?.()));
      if (task.interruptionAt(Routine.current) === undefined) close();
      else shield(close);
      return { value, done: true };
    },
  });
}
