const assert = require('node:assert/strict');
const { ConditionVariable, Mutex } = require('stackful');
const { World, rounds } = require('./world.js');

const conditions = {
  programs: rounds(['wait'], ['one', 'one', 'one', 'all']),
  play(program) {
    const world = new World();
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    const notifyOne = () => Object.assign(world.waiting[0] ?? {}, { state: 'granted', wasChosen: true });
    const wait = (options) => {
      mutex.lock();
      try {
        condition.wait(mutex, options);
      } finally {
        mutex.unlock();
      }
    };
    return world.play(program, {
      call: () => world.arrive({}, wait),
      act({ name }) {
        if (name === 'one') {
          condition.notifyOne();
          notifyOne();
        } else {
          condition.notifyAll();
          for (const waiter of world.waiting) waiter.state = 'granted';
        }
      },
      rest() {
        for (const { wasChosen } of world.takeCancelled()) if (wasChosen) notifyOne();
        return () => assert.equal(mutex.locked, false);
      },
    });
  },
};

module.exports = { conditions };
