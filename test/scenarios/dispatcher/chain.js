const assert = require('node:assert/strict');
const { shared, until, using } = require('../../fixtures/dispatcher/helpers.cjs');
const { code, scenario } = require('../../support/scenario.js');

scenario({
  'each step gets the previous result, and every result is kept': using({ threads: 2 }, async (d) => {
    const chain = d.chain('add', [1, 2]).next('double').onError('codeOf').next('args').finally('args');
    assert.deepEqual(await chain.run(), [6]);
    assert.deepEqual(chain.results, [3, 6, undefined, [6], []]);
    assert.equal(chain.run(), chain.run());
    assert.throws(() => chain.next('double'), code('RUNNING'));
  }),

  'an error skips to onError, which gets all of it': using({ threads: 1 }, async (d) => {
    const chain = d.chain('echo', ['boom']).next('fail').next('note').onError('codeOf').next('args');
    assert.deepEqual(await chain.run(), ['true E_JOB E_ROOT']);
    assert.deepEqual(chain.results, ['boom', undefined, undefined, 'true E_JOB E_ROOT', ['true E_JOB E_ROOT']]);
  }),

  'finally runs after a failure, and changes the outcome only by failing': using({ threads: 1 }, async (d) => {
    const chain = d.chain('fail', ['first']).finally('inTask');
    await assert.rejects(chain.run(), { message: 'first' });
    assert.deepEqual(chain.results, [undefined, true]);
    await assert.rejects(d.chain('where').finally('missing').run(), code('UNKNOWN_JOB'));
  }),

  'an aborted chain runs only its finally steps': using({ threads: 1 }, async (d) => {
    const gate = shared();
    const controller = new AbortController();
    const chain = d
      .chain('guarded', [gate], { signal: controller.signal })
      .next('note')
      .onError('note')
      .finally('notes');
    const result = chain.run();
    await until(() => gate[0] === 1);
    controller.abort();
    await assert.rejects(result, { name: 'AbortError' });
    assert.deepEqual(chain.results, [undefined, undefined, undefined, []]);
  }),
});
