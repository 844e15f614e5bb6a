// Fails if V8's test functions no longer put a holder in the tier that is asked for. The bits of a status differ
// between versions, so this only requires that each tier has its own while the holder is paused.
const assert = require('node:assert/strict');
const { hasMaglev, statusOf } = require('./natives.js');
const { TIERS } = require('./plan.js');
const { array } = require('./subjects.js');
const { codeFor, newOutput, toPause } = require('./tiers.js');

const tiers = Object.keys(TIERS).filter((tier) => hasMaglev || tier !== 'Maglev');
const statuses = tiers.map((tier) => {
  const { run } = codeFor({ type: 'array', holder: 'loads before a call', form: 'objects', tier });
  let status;
  const pause = toPause(() => {
    status = statusOf(run);
  });
  run(array.forms.objects(12), pause, newOutput(), true);
  return status;
});
assert.equal(new Set(statuses).size, tiers.length, `${tiers} have ${statuses.map((status) => status.toString(2))}`);
