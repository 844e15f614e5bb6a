const { Scheduler, spawn } = require('stackful');

/** Resolves once no task of the default scheduler is ready to run. */
async function settle() {
  do await new Promise(setImmediate);
  while (Scheduler.default.stats().pending + Scheduler.default.stats().staged > 0);
}

/** Spawns each body, and resolves to the tasks once all have parked or ended. */
async function started(...bodies) {
  const tasks = bodies.map((body) => spawn(body));
  await settle();
  return tasks;
}

/** A promise with its `resolve` and `reject` on it. */
function gate() {
  let handles;
  const promise = new Promise((resolve, reject) => {
    handles = { resolve, reject };
  });
  return Object.assign(promise, handles);
}

/** A scenario's case that runs as a task. */
const inTask = (body) => () => spawn(body);

/** For `assert.throws` and `assert.rejects`. */
const aborted = (cause) => (error) => error.name === 'AbortError' && error.cause === cause;

module.exports = { settle, started, gate, inTask, aborted };
