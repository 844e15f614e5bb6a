// Selects, plain sends and plain receives over two channels, against the model of a channel.
const assert = require('node:assert/strict');
const fc = require('fast-check');
const { Channel, select } = require('stackful');
const { Model } = require('./channel.js');
const { World, rounds } = require('./world.js');

const CALLS = ['send', 'receive', 'receive receive', 'receive receive', 'send receive', 'receive send', 'send send'];
const ACTIONS = ['close', ...Array(8).fill('trySend'), ...Array(5).fill('tryReceive')];

/** Counts the waits that a channel has ended. Their tasks go on in that order. */
let turns = 0;

/** One case of a waiter's call, which waits only for as long as the waiter does. */
class Case {
  constructor(waiter, key, name, message) {
    Object.assign(this, { waiter, key, name, message });
  }

  get state() {
    return this.waiter.state === 'waiting' || this.waiter.chosen === this ? this.waiter.state : 'passed over';
  }

  set state(state) {
    Object.assign(this.waiter, { state, chosen: this, isFinal: this.name === 'send', turn: turns++ });
    if (this.name === 'send' && state === 'granted') this.value = undefined;
  }

  get value() {
    return this.waiter.value[1];
  }

  set value(message) {
    this.waiter.value = [this.key, message];
  }
}

/** The world as one channel sees it. */
const viewOf = (world, key) => ({
  get queue() {
    return world.queue
      .filter(({ hasGoneOn }) => !hasGoneOn)
      .flatMap(({ cases }) => cases.filter((each) => each.key === key));
  },
  get waiting() {
    return this.queue.filter(({ state }) => state === 'waiting');
  },
});

const selects = {
  programs: fc.tuple(fc.nat(1), fc.nat(1), rounds(CALLS, ACTIONS)),
  play([first, second, program]) {
    const world = new World();
    const channels = [new Channel(first), new Channel(second)];
    const models = channels.map(({ capacity }, key) => new Model(viewOf(world, key), capacity));
    let count = 0;

    function callFor(cases, seen) {
      if (cases.length === 1) {
        const [{ key, name, message }] = cases;
        return (o) => [key, name === 'send' ? channels[key].send(message, o) : channels[key].receive(o)];
      }
      const sources = cases.map(({ key, name, message }) =>
        name === 'send' ? channels[key].sending(message) : channels[key],
      );
      return (options) => {
        const { key, value, closed } = select({ ...sources }, options);
        seen.key = Number(key);
        if (closed) channels[key].receive();
        return [seen.key, value];
      };
    }

    function goAhead(each) {
      const model = models[each.key];
      if (each.name === 'send') {
        if (model.isClosed || model.put(each.message)) each.state = model.isClosed ? 'closed' : 'granted';
      } else {
        const taken = model.take();
        if (taken) Object.assign(each, taken, { state: 'granted' });
        else if (model.isClosed) each.state = 'closed';
      }
    }

    return world.play(program, {
      async call({ name, n }) {
        const names = name.split(' ');
        const wanted = names.map((name, key) => ({ key: names.length === 1 ? n % 2 : key, name, message: count++ }));
        const seen = {};
        const waiter = await world.arrive({ cases: [] }, callFor(wanted, seen));
        const cases = wanted.map(({ key, name, message }) => new Case(waiter, key, name, message));
        // Where both are ready, either may be chosen. So the model tries the one that was first, if it can tell.
        const chosen = seen.key ?? cases.findIndex(({ key, name }) => name === 'send' && models[key].isClosed);
        for (const each of chosen === 1 ? [...cases].reverse() : cases) if (waiter.state === 'waiting') goAhead(each);
        waiter.cases = cases;
      },
      act({ name, n }) {
        const [channel, model] = [channels[n % 2], models[n % 2]];
        if (name === 'close') model.close(channel.close());
        else if (name === 'tryReceive') assert.deepEqual(channel.tryReceive(), model.take());
        else if (!model.isClosed) assert.equal(channel.trySend(count), model.put(count++));
      },
      rest() {
        // What one channel does as a task goes on can end a select that the other could have served, so order counts.
        const due = () => world.queue.filter(({ chosen, hasGoneOn }) => chosen && !hasGoneOn);
        while (due().length > 0) {
          const [waiter] = due().sort((a, b) => a.turn - b.turn);
          const model = models[waiter.chosen.key];
          const messages = model.served.map(({ value }) => value);
          if (world.takeCancelled([waiter]).length > 0) model.deal(messages);
          waiter.hasGoneOn = true;
          if (model.served.length === 0) model.tellClosed();
        }
        world.takeCancelled();
        return () =>
          assert.deepEqual(
            channels.map(({ size }) => size),
            models.map(({ buffer }) => buffer.length),
          );
      },
    });
  },
};

module.exports = { selects };
