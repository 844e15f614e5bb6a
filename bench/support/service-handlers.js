// One service that uses no coroutine, with and without the package in its process. Only the export that is read runs.
const { withAwait } = require('./task-handlers.js');

const parked = [];

module.exports = {
  without: withAwait,

  get loaded() {
    require('stackful');
    return withAwait;
  },

  get withParked() {
    const { Coroutine } = require('stackful');
    while (parked.length < 10_000) parked.push(new Coroutine((self) => self.yield()));
    for (const coroutine of parked) coroutine.resume();
    return withAwait;
  },
};
