const assert = require('node:assert/strict');
const { Scheduler, generate, park, scope, shield, sleep, yieldNow } = require('stackful');
const { scenario, code } = require('../../support/scenario.js');
const { aborted, inTask, started } = require('../../support/tasks.js');

const failure = new Error('first');
const isFailure = (error) => error === failure;
function failSoon() {
  sleep(1);
  throw failure;
}

/** A body that parks, and takes its time to clean up. */
const lingering = (log, name) => () => {
  try {
    park();
  } finally {
    shield(() => sleep(2));
    log.push(name);
  }
};

scenario({
  "a scope returns its body's value once all children have ended, late ones too": inTask(() => {
    const log = [];
    const value = scope(({ spawn }) => {
      spawn(() => [sleep(1), spawn(() => [sleep(1), log.push('late')])]);
      spawn(() => log.push('stackless'), { stackless: true, scheduler: new Scheduler() });
      return 'value';
    });
    assert.deepEqual([value, log], ['value', ['stackless', 'late']]);
  }),

  'the first failure cancels the other children and the body, waits for them, and is thrown': inTask(() => {
    const log = [];
    let sibling;
    const body = ({ spawn }) => {
      sibling = spawn(lingering(log, 'sibling'));
      spawn(() => {
        try {
          park();
        } catch {
          throw new Error('second');
        }
      });
      spawn(failSoon);
      lingering(log, 'body')();
    };
    assert.throws(() => scope(body), isFailure);
    assert.deepEqual(log.sort(), ['body', 'sibling']);
    assert.throws(() => sibling.join(), aborted(failure));
    yieldNow();
  }),

  'a failure of the body cancels the children': inTask(() => {
    const log = [];
    assert.throws(() => scope(({ spawn }) => [spawn(lingering(log, 'child')), failSoon()]), isFailure);
    assert.deepEqual(log, ['child']);
  }),

  'a child that is spawned after a failure never runs, and none can be after the end': inTask(() => {
    let escaped;
    const body = ({ spawn }) => {
      escaped = spawn;
      assert.throws(() => spawn(failSoon).join(), isFailure);
      spawn(() => process.exit(1));
    };
    assert.throws(() => scope(body), isFailure);
    assert.throws(() => escaped(park), code('CLOSED'));
  }),

  'cancelling one child is no failure': inTask(() => {
    const sibling = scope(({ spawn }) => {
      const child = spawn(park);
      yieldNow();
      child.cancel();
      return spawn(() => [sleep(1), 'finished'][1]);
    });
    assert.equal(sibling.join(), 'finished');
  }),

  async 'cancelling the parent reaches nested scopes, and waits for their children'() {
    for (const rest of [park, () => {}]) {
      const log = [];
      const leaves = [];
      const inner = () => scope(({ spawn }) => leaves.push(spawn(lingering(log, 'leaf'))));
      const [parent] = await started(() => scope(({ spawn }) => [spawn(inner), rest()]));
      parent.cancel('why');
      await assert.rejects(parent.then(), aborted('why'));
      assert.deepEqual([log, leaves[0].signal.reason], [['leaf'], 'why']);
    }
  },

  "an outer scope's failure unwinds an inner scope, and an inner one's can be caught": inTask(() => {
    const log = [];
    const outer = ({ spawn }) => {
      assert.throws(() => scope((inner) => inner.spawn(failSoon)), isFailure);
      spawn(failSoon);
      scope((inner) => inner.spawn(lingering(log, 'inner child')));
      log.push('never');
    };
    assert.throws(() => scope(outer), isFailure);
    assert.deepEqual(log, ['inner child']);
  }),

  'a scope inside a shield is still ended by its own failure': inTask(() => {
    assert.throws(() => shield(() => scope(({ spawn }) => [spawn(failSoon), park()])), isFailure);
  }),

  "a scope in a generator is the generator's, and ends with it": inTask(() => {
    const log = [];
    for (const _ of generate((emit) => scope(({ spawn }) => emit(spawn(lingering(log, 'child')))))) {
      yieldNow();
      break;
    }
    assert.deepEqual(log, ['child']);

    const failing = generate((emit) => scope(({ spawn }) => [emit(spawn(failSoon)), park()]));
    const child = failing.next().value;
    assert.throws(() => child.join(), isFailure);
    sleep(1);
    assert.throws(() => failing.next(), isFailure);
  }),

  async 'children are cancelled even if the parent loses its stack'() {
    let child;
    const [parent] = await started(() =>
      scope(({ spawn }) => {
        child = spawn(park);
        for (;;) assert.throws(park);
      }),
    );
    parent.cancel();
    await assert.rejects(parent.then(), code('UNWIND_SWALLOWED'));
    await assert.rejects(child.then(), { name: 'AbortError' });
  },
});
