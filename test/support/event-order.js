// `node event-order.js first count`: runs seeded random programs that never wait, and prints all that each observes.
// It does not load stackful, so that its output can be compared with and without `-r stackful/implicit`.
const { AsyncLocalStorage, createHook, executionAsyncId, executionAsyncResource } = require('node:async_hooks');
const { stat, writeSync } = require('node:fs');
const vm = require('node:vm');

Error.stackTraceLimit = 100;
const storage = new AsyncLocalStorage();
const shared = vm.createContext();
const separate = vm.createContext({}, { microtaskMode: 'afterEvaluate' });
const inContext = (context) => vm.runInContext('(fn) => Promise.resolve().then(() => fn())', context);

let log = [];
process.on('uncaughtException', (error, origin) => log.push(`${origin} ${error.message}`));
process.on('unhandledRejection', (error) => log.push(`unhandled ${error.message}`));
process.on('rejectionHandled', () => log.push('handled late'));

function start(seed) {
  let state = seed * 2654435761 + 1;
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return (state >>> 8) % limit;
  };
  // Ids are numbered as they are first seen, because loading a module uses up some.
  const numbers = new Map([[0, 0]]);
  const numberOf = (id) => numbers.get(id) ?? numbers.set(id, numbers.size).get(id);
  const note = (event) => (id, type) => log.push(`${event} ${numberOf(id)} ${type ?? ''}`);
  const hook = createHook({ init: note('init'), before: note('before'), after: note('after') });
  const usesStores = seed % 3 === 1;
  if (seed % 3 === 2) hook.enable();

  // Node aborts if an error is thrown inside `_tickCallback` while a hook is on.
  let nested = 0;
  // A timer or a file operation races with the rest, so each runs alone, once nothing else is left.
  const alone = [];
  // After an error in one of these, the ticks that are left run at whichever native callback comes first.
  const callbacks = [
    (fn) => process.nextTick(fn),
    (fn) => setImmediate(fn),
    (fn) => alone.push(() => setTimeout(fn, 0)),
    (fn) => alone.push(() => stat(__filename, fn)),
  ];
  const ways = [
    ...callbacks,
    (fn) => queueMicrotask(fn),
    (fn) => Promise.resolve().then(fn),
    (fn) => Promise.reject(new Error()).catch(fn),
    // biome-ignore lint/suspicious/noThenProperty: V8 calls it in a job of its own
    (fn) => Promise.resolve({ then: fn }),
    inContext(shared),
    (fn) => inContext(separate)(fn) && vm.runInContext('', separate),
    async function outer(fn) {
      await (async function inner() {
        for (let count = below(3); count >= 0; count--) await null;
        fn();
      })();
    },
    (fn) => {
      const rejected = Promise.reject(new Error('late'));
      setImmediate(() => rejected.catch(fn));
    },
    (fn) => {
      queueMicrotask(fn);
      nested++;
      process._tickCallback();
      nested--;
    },
    (fn) => queueMicrotask(usesStores ? () => storage.run(below(100), fn) : fn),
  ];

  let made = 0;
  function step(name, mayThrow) {
    const callers = new Error().stack.match(/at async .*outer/g);
    const resource = executionAsyncResource().constructor.name;
    log.push(`${name} ${storage.getStore()} ${numberOf(executionAsyncId())} ${resource} ${callers}`);
    for (let count = made === 0 ? 4 : below(4); count > 0 && made < 40; count--) {
      const next = ++made;
      const way = ways[below(ways.length)];
      way(() => step(next, !callbacks.includes(way)));
    }
    if (mayThrow && below(6) === 0 && nested === 0) throw new Error(`from ${name}`);
  }
  step(0, false);
  return { alone, hook };
}

let [seed, count] = process.argv.slice(2).map(Number);
let program;
process.on('beforeExit', () => {
  if (program?.alone.length > 0) return program.alone.shift()();
  program?.hook.disable();
  storage.disable();
  if (program) writeSync(1, `${seed++}: ${log.join('; ')}\n`);
  log = [];
  program = undefined;
  if (count-- > 0) {
    setImmediate(() => {
      program = start(seed);
    });
  }
});
