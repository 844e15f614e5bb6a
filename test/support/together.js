// `node --expose-gc together.js a.js b.js` runs several scenarios in one process, since starting Node is most of
// what a scenario costs under an emulator. The names are relative to test/scenarios.
const { join } = require('node:path');
const support = require('./scenario.js');

const { scenario } = support;
const all = {};
for (const name of process.argv.splice(2)) {
  // Each gets its own copy of the library, so that none sees the stacks or statistics of another.
  for (const [path, loaded] of Object.entries(require.cache)) {
    if (loaded.exports !== support) delete require.cache[path];
  }
  support.scenario = (cases) => {
    for (const [title, run] of Object.entries(cases)) all[`${name}: ${title}`] = run;
  };
  require(join(__dirname, '..', 'scenarios', name));
}
scenario(all);
