const assert = require('node:assert/strict');
const fc = require('fast-check');
const { Channel } = require('stackful');
const { World, rounds } = require('./world.js');

const ACTIONS = ['close', ...Array(6).fill('trySend'), ...Array(4).fill('tryReceive')];

class Model {
  buffer = [];
  isClosed = false;

  constructor(world, capacity) {
    Object.assign(this, { world, capacity });
  }

  first(name) {
    return this.world.waiting.find((waiter) => waiter.name === name);
  }

  get served() {
    return this.world.queue.filter(({ name, state }) => name === 'receive' && state === 'granted');
  }

  put(message) {
    const receiver = this.first('receive');
    if (receiver) return Boolean(Object.assign(receiver, { state: 'granted', value: message }));
    return this.buffer.length < this.capacity && this.buffer.push(message) > 0;
  }

  take() {
    const sender = this.first('send');
    if (sender && this.buffer.length <= this.capacity) {
      this.buffer.push(sender.message);
      sender.state = 'granted';
    }
    return this.buffer.length > 0 ? { value: this.buffer.shift() } : undefined;
  }

  /** Receivers are told last, since a message that was granted may still come back. */
  close() {
    this.isClosed = true;
    const keepsReceivers = this.served.length > 0;
    for (const waiter of this.world.waiting) if (waiter.name === 'send' || !keepsReceivers) waiter.state = 'closed';
  }

  /** The granted messages are dealt again, in order, as if the cancelled receivers had never been there. */
  deal(messages) {
    for (const receiver of this.served) receiver.value = messages.shift();
    while (messages.length > 0 && this.first('receive')) this.put(messages.shift());
    this.buffer.unshift(...messages);
  }

  tellClosed() {
    if (this.isClosed) for (const waiter of this.world.waiting) waiter.state = 'closed';
  }

  rest() {
    const messages = this.served.map(({ value }) => value);
    this.world.takeCancelled();
    this.deal(messages);
    this.tellClosed();
  }
}

const channels = {
  programs: fc.tuple(fc.nat(2), rounds(['send', 'receive', 'receive'], ACTIONS)),
  play([capacity, program]) {
    const world = new World();
    const [channel, model] = [new Channel(capacity), new Model(world, capacity)];
    let count = 0;
    return world.play(program, {
      async call({ name }) {
        const message = count++;
        if (name === 'send') {
          const sender = await world.arrive({ name, message, isFinal: true }, (o) => channel.send(message, o));
          if (!model.isClosed && model.put(message)) sender.state = 'granted';
        } else {
          const receiver = await world.arrive({ name }, (options) => channel.receive(options));
          const taken = model.take();
          if (taken) Object.assign(receiver, taken, { state: 'granted' });
        }
      },
      act({ name }) {
        if (name === 'close') model.close(channel.close());
        else if (name === 'tryReceive') assert.deepEqual(channel.tryReceive(), model.take());
        else if (!model.isClosed) assert.equal(channel.trySend(count), model.put(count++));
      },
      rest() {
        model.rest();
        return () => assert.equal(channel.size, model.buffer.length);
      },
    });
  },
};

module.exports = { Model, channels };
