// Plays a script on the library, and logs what each actor sees in the model's words.
const assert = require('node:assert/strict');
const { AsyncLocalStorage } = require('node:async_hooks');
const stackful = require('stackful');
const { collectUntil } = require('../support/scenario.js');

const { Context, Coroutine, ForcedUnwind, StackfulError, callWithStack, runOnMainStack, stats } = stackful;

const storage = new AsyncLocalStorage();
const STACKS = [
  ...Array(25).fill({}),
  { stackSize: 'small' },
  { preserveFpu: true },
  { allocator: new stackful.StandardStackAllocator(), stackSize: 'small' },
  { allocator: new stackful.ProtectedStackAllocator() },
  { allocator: new stackful.SegmentedStackAllocator({ maxSize: 4 << 20 }) },
  { allocator: new stackful.PooledStackAllocator(new stackful.StandardStackAllocator(), { capacity: 2 }) },
];

const describeError = (error) => (error instanceof ForcedUnwind ? 'ForcedUnwind' : (error.tag ?? error.stack));
const describeResult = ({ value, done }) => `${done ? 'done' : 'yielded'} ${value}`;

/** Each calls `inside` once, under a frame of its kind, and returns what it returns. */
const FRAMES = {
  catch(inside) {
    try {
      return inside();
    } catch (error) {
      return `caught ${describeError(error)}`;
    }
  },
  store: (inside, value) => storage.run(value, inside),
  forEach(inside) {
    const results = [];
    [0].forEach(() => void results.push(inside()));
    return results[0];
  },
  sort(inside) {
    const results = [];
    [1, 0].sort(() => results.push(inside()));
    return results[0];
  },
  getter: (inside) => Object.defineProperty({}, 'value', { get: inside }).value,
  replace(inside) {
    const results = [];
    'abc'.replace(/b/, () => results.push(inside()));
    return results[0];
  },
  generator: (inside) =>
    (function* () {
      yield inside();
    })().next().value,
};

class Player {
  log = [];
  position = 0;
  isCollecting = false;
  lastId = 0;
  coroutines = new Map();
  yielders = new Map();
  places = new Map([[0, Context.current]]);
  ids = new WeakMap([[Context.current, 0]]);
  liveBefore = stats().live;

  constructor(script) {
    this.script = script;
  }

  get live() {
    return stats().live - this.liveBefore;
  }

  take(me) {
    const operation = this.script[this.position++];
    const state = this.coroutines.get(operation.id)?.state;
    const current = this.ids.get(Coroutine.current);
    this.log.push([me, operation.name, state, current, storage.getStore(), this.live]);
    return operation;
  }

  /** Takes operations until one leaves this frame. Only the stack holds the canary, whoever runs meanwhile. */
  frame(me) {
    const { position } = this;
    const canary = { position, inner: [position] };
    while (!this.isCollecting) {
      const operation = this.take(me);
      if (operation.name === 'leave') return operation.value;
      this.attempt(me, operation);
      if (canary.position !== position || canary.inner[0] !== position) this.log.push([me, 'damaged']);
    }
    return 'collected';
  }

  body(me, first) {
    this.log.push([me, `started with ${first}`]);
    if (!this.places.has(me)) this.addPlace(me, Context.current);
    return this.frame(me);
  }

  addPlace(id, context) {
    this.places.set(id, context);
    this.ids.set(context, id);
  }

  attempt(me, operation) {
    try {
      if (operation.name in QUIET) QUIET[operation.name](this, operation);
      else this.log.push([me, 'got', ANSWERED[operation.name](this, operation, me)]);
    } catch (error) {
      if (!(error instanceof StackfulError)) throw error;
      this.log.push([me, `refused ${error.code.replace('ERR_STACKFUL_', '')}`]);
    }
  }

  /** Made apart from the coroutine, so that the closure cannot keep it alive. */
  coroutineBody(id) {
    return (self, first) => {
      this.yielders.set(id, self);
      return this.body(id, first);
    };
  }

  addCoroutine(coroutine) {
    this.coroutines.set(++this.lastId, coroutine);
    this.ids.set(coroutine, this.lastId);
  }

  describeTransfer({ from, data }) {
    return `${data} from ${this.ids.get(from)}`;
  }

  enter(me, { kind, value }) {
    if (kind === 'callWithStack') {
      const id = ++this.lastId;
      return callWithStack(() => this.body(id), STACKS[value % STACKS.length]);
    }
    if (kind === 'runOnMainStack') return runOnMainStack(() => this.frame(0));
    if (kind !== 'finally') return FRAMES[kind](() => this.frame(me), value);
    try {
      return this.frame(me);
    } finally {
      this.log.push([me, 'finally']);
      this.frame(me);
    }
  }

  async collect({ live }) {
    const { length } = this.log;
    const warned = () => this.log.push([0, 'warned']);
    process.on('warning', warned);
    this.isCollecting = true;
    await collectUntil(() => this.live <= live);
    this.isCollecting = false;
    process.off('warning', warned);
    this.log.push(...this.log.splice(length).sort(([a], [b]) => a - b));
  }

  async run() {
    while (this.position < this.script.length) {
      const operation = this.take(0);
      if (operation.name === 'collect') await this.collect(operation);
      else if (operation.name !== 'leave') this.attemptAtTop(operation);
    }
    assert.equal(this.live, 0);
  }

  attemptAtTop(operation) {
    try {
      this.attempt(0, operation);
    } catch (error) {
      this.log.push([0, `uncaught ${describeError(error)}`]);
    }
  }
}

const QUIET = {
  create(player, { stack, unwindOnCollect }) {
    const options = { ...STACKS[stack % STACKS.length], unwindOnCollect };
    player.addCoroutine(new Coroutine(player.coroutineBody(player.lastId + 1), options));
  },
  createContext(player, { stack, successor }) {
    const id = ++player.lastId;
    const options = { ...STACKS[stack % STACKS.length], successor: player.places.get(successor) };
    player.addPlace(id, new Context((first) => player.body(id, player.describeTransfer(first)), options));
  },
  rebind(player, { id }) {
    const coroutine = player.coroutines.get(id);
    coroutine.rebind(player.coroutineBody(player.lastId + 1));
    player.coroutines.delete(id);
    player.addCoroutine(coroutine);
  },
  raise(_, { value }) {
    throw { tag: value };
  },
  swallow() {
    for (;;) FRAMES.catch(Coroutine.yield);
  },
  churn(player, { scavenge }) {
    player.litter = STACKS.map((options) => [options]);
    if (scavenge) globalThis.gc({ type: 'minor' });
  },
  drop: (player, { id }) => player.coroutines.delete(id),
};

const ANSWERED = {
  resume: (player, { id, value }) => describeResult(player.coroutines.get(id).resume(value)),
  throw: (player, { id, value }) => describeResult(player.coroutines.get(id).throw({ tag: value })),
  unwind: (player, { id }) => player.coroutines.get(id).unwind(),
  yield: (_, { value }) => Coroutine.yield(value),
  yieldThrough: (player, { id, value }) => player.yielders.get(id).yield(value),
  exit: (player, { id, value }) => player.yielders.get(id).exit(value),
  jump: (player, { id, value }) => player.describeTransfer(player.places.get(id).jump(value)),
  unwindContext: (player, { id }) => player.places.get(id).unwind(),
  enter: (player, operation, me) => player.enter(me, operation),
};

module.exports = { Player };
