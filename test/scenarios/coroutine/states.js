// Every operation on a coroutine, in every state.
const assert = require('node:assert/strict');
const { Context, Coroutine, callWithStack, runOnMainStack, stats } = require('stackful');
const { casesFor, inCoroutine, outcomeOf, started } = require('../../support/fixtures.js');
const { scenario } = require('../../support/scenario.js');

const FAILURE = new Error('thrown in');

function echo(self, first) {
  for (let value = first; ; value = self.yield(value));
}

function whileRunning(through) {
  return (act) => {
    const coroutine = new Coroutine(() => through(() => act(coroutine)));
    assert.equal(coroutine.resume().done, true);
  };
}

function after(body, end) {
  return (act) => {
    const coroutine = started(body);
    end(coroutine);
    act(coroutine);
  };
}

/** Each brings a coroutine into a situation, and calls `act` with it. */
const SITUATIONS = {
  created: {
    new: (act) => act(new Coroutine(echo)),
    rebound: after(
      () => {},
      (coroutine) => coroutine.rebind(echo),
    ),
  },
  suspended: {
    'in its body': (act) => act(started(echo)),
    'inside callWithStack': (act) => act(started((self) => callWithStack(() => echo(self)))),
    'seen from another coroutine': (act) => inCoroutine(() => act(started(echo))),
    'seen from a context': (act) => new Context(() => act(started(echo))).jump(),
  },
  running: {
    itself: whileRunning((fn) => fn()),
    'as a parent': whileRunning(inCoroutine),
    'as a grandparent': whileRunning((fn) => inCoroutine(() => inCoroutine(fn))),
    'inside callWithStack': whileRunning(callWithStack),
    'inside runOnMainStack': whileRunning(runOnMainStack),
    'waiting for a context': whileRunning((fn) => new Context(fn).jump()),
    'being unwound': (act) => {
      const coroutine = started((self) => {
        try {
          self.yield();
        } finally {
          act(coroutine);
        }
      });
      coroutine.unwind();
    },
  },
  done: {
    returned: (act) => act(started(() => {})),
    exited: (act) => act(started((self) => self.exit())),
    failed: after(echo, (coroutine) => assert.throws(() => coroutine.throw(FAILURE))),
    unwound: after(echo, (coroutine) => coroutine.unwind()),
    'unwound before it started': (act) => {
      const coroutine = new Coroutine(echo);
      coroutine.unwind();
      act(coroutine);
    },
  },
};

const OPERATIONS = {
  resume: (coroutine) => coroutine.resume(7),
  throw: (coroutine) => coroutine.throw(FAILURE),
  unwind: (coroutine) => coroutine.unwind(),
  dispose: (coroutine) => coroutine[Symbol.dispose](),
  rebind: (coroutine) => coroutine.rebind(echo),
  next: (coroutine) => coroutine[Symbol.iterator]().next(7),
  return: (coroutine) => coroutine[Symbol.iterator]().return(7),
  'iterator throw': (coroutine) => coroutine[Symbol.iterator]().throw(FAILURE),
};

/** The outcome of each operation, and the state that it leaves. */
const WHILE_ALIVE = {
  resume: [{ value: 7, done: false }, 'suspended'],
  throw: ['rethrown', 'done'],
  unwind: [undefined, 'done'],
  dispose: [undefined, 'done'],
  next: [{ value: 7, done: false }, 'suspended'],
  return: [{ value: 7, done: true }, 'done'],
  'iterator throw': ['rethrown', 'done'],
};
const EXPECTED = {
  created: { ...WHILE_ALIVE, rebind: ['RUNNING', 'created'] },
  suspended: { ...WHILE_ALIVE, rebind: ['RUNNING', 'suspended'] },
  running: Object.fromEntries(Object.keys(OPERATIONS).map((name) => [name, ['RUNNING', 'running']])),
  done: {
    ...WHILE_ALIVE,
    resume: ['DONE', 'done'],
    throw: ['DONE', 'done'],
    rebind: [undefined, 'created'],
    next: [{ value: undefined, done: true }, 'done'],
  },
};

function attempt(operation, coroutine) {
  try {
    return outcomeOf(() => operation(coroutine));
  } catch (error) {
    return error === FAILURE ? 'rethrown' : error;
  }
}

function checkEveryOperation(situations, state) {
  for (const [situation, arrange] of Object.entries(situations)) {
    for (const [name, operation] of Object.entries(OPERATIONS)) {
      let seen;
      arrange((coroutine) => {
        seen = [coroutine.state, attempt(operation, coroutine), coroutine.state];
        if (coroutine.state === 'suspended') coroutine.unwind();
      });
      assert.deepEqual({ situation, name, seen }, { situation, name, seen: [state, ...EXPECTED[state][name]] });
      assert.equal(stats().live, 0);
    }
  }
}

/** Each calls `use` with a yielder whose coroutine is not the running one. */
const STRANGERS = {
  'while it is suspended': (use) => {
    const coroutine = new Coroutine((self) => self.yield(self));
    use(coroutine.resume().value);
    coroutine.unwind();
  },
  'once it is done': (use) => use(inCoroutine((self) => self)),
  'once its stack runs another coroutine': (use) => {
    const stale = inCoroutine((self) => self);
    inCoroutine(() => use(stale));
  },
  'once it is rebound': (use) => {
    const coroutine = new Coroutine((self) => self);
    const stale = coroutine.resume().value;
    coroutine.rebind(() => use(stale));
    coroutine.resume();
  },
  'in its child': (use) => inCoroutine((self) => inCoroutine(() => use(self))),
  'in a context that it jumped to': (use) => inCoroutine((self) => new Context(() => use(self)).jump()),
  'inside runOnMainStack': (use) => inCoroutine((self) => runOnMainStack(() => use(self))),
};

scenario({
  ...casesFor(SITUATIONS, (state) => `every operation on a ${state} coroutine has its outcome`, checkEveryOperation),
  ...casesFor(
    STRANGERS,
    (where) => `a coroutine's yielder is refused ${where}`,
    (arrange) => {
      let seen;
      arrange((yielder) => {
        seen = [outcomeOf(() => yielder.yield(1)), outcomeOf(() => yielder.exit(1))];
      });
      assert.deepEqual(seen, ['OUTSIDE_COROUTINE', 'OUTSIDE_COROUTINE']);
    },
  ),
});
