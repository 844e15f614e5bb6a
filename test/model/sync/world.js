// Keeps real waiters beside a model's. A program is a list of rounds. No task runs during a round, so a grant can race
// with a cancellation, an abort or a timeout in either order. After each round, the two sides must agree.
const assert = require('node:assert/strict');
const fc = require('fast-check');
const { spawn } = require('stackful');
const { settle } = require('../../support/tasks.js');

const step = (...names) => fc.record({ name: fc.constantFrom(...names), n: fc.nat(5) });

/** Each round has a few calls that may park, and then `actions` mixed with disturbances. */
function rounds(calls, actions) {
  const acts = fc.array(fc.oneof(step(...actions), step('cancel', 'cancel', 'abort', 'expire')), { maxLength: 5 });
  return fc.array(fc.record({ calls: fc.array(step(...calls), { maxLength: 3 }), acts }), {
    minLength: 2,
    maxLength: 8,
  });
}

const ERRORS = { ERR_STACKFUL_TIMEOUT: 'timed out', ABORT_ERR: 'aborted', ERR_STACKFUL_CLOSED: 'closed' };

class World {
  /** The model's waiters that have not gone on, in order of arrival. */
  queue = [];
  #all = [];
  #endings = new Set();

  get waiting() {
    return this.queue.filter((waiter) => waiter.state === 'waiting');
  }

  /** Makes the real `call` in a new task, and then `andThen` if that returned. Returns the model's waiter. */
  async arrive(fields, call, andThen) {
    const waiter = { ...fields, state: 'waiting', value: undefined, real: ['waiting', undefined] };
    waiter.controller = new AbortController();
    waiter.task = spawn(() => {
      try {
        waiter.real = ['granted', call({ timeout: 1e9, signal: waiter.controller.signal })];
      } catch (error) {
        waiter.real = [error instanceof Error ? (ERRORS[error.code] ?? error) : 'cancelled', undefined];
        return;
      }
      andThen?.(waiter);
    });
    // The model decides when a timeout fires.
    const { setTimeout } = globalThis;
    globalThis.setTimeout = (expire) => {
      waiter.expire = expire;
    };
    await settle();
    globalThis.setTimeout = setTimeout;
    this.queue.push(waiter);
    this.#all.push(waiter);
    return waiter;
  }

  /** Returns false if the act is no disturbance. Only a cancellation overrides a grant, and not one that is final. */
  disturb({ name, n }) {
    const ending = { cancel: 'cancelled', abort: 'aborted', expire: 'timed out' }[name];
    const waiter = this.queue[n % this.queue.length];
    if (ending === undefined || waiter === undefined) return ending !== undefined;
    if (name === 'cancel') {
      waiter.task.cancel();
      waiter.isCancelled = true;
    } else if (name === 'abort') waiter.controller.abort();
    else waiter.expire();
    if (waiter.state === 'waiting') waiter.state = ending;
    return true;
  }

  /** Ends the model's cancelled waits, and returns those that thereby decline a grant. */
  takeCancelled(among = this.queue) {
    const cancelled = among.filter((w) => w.isCancelled && !(w.isFinal && w.state === 'granted'));
    const declined = cancelled.filter((waiter) => waiter.state === 'granted');
    for (const waiter of cancelled) Object.assign(waiter, { state: 'cancelled', value: undefined });
    if (declined.length > 0) this.#endings.add('declined');
    return declined;
  }

  async compare() {
    await settle();
    this.queue = this.waiting;
    assert.deepEqual(
      this.#all.map(({ real }) => real),
      this.#all.map(({ state, value }) => [state, value]),
    );
  }

  /** Plays `program`. After each call and each round's acts, `model.rest` does what follows once tasks run. */
  async play(program, model) {
    const rest = async () => {
      const check = model.rest();
      await this.compare();
      check?.();
    };
    for (const { calls, acts } of program) {
      for (const call of calls) {
        await model.call(call);
        await rest();
      }
      const actAll = () => {
        for (const act of acts) if (!this.disturb(act)) model.act(act);
      };
      if (model.actIn) await model.actIn(actAll, acts.length);
      else actAll();
      await rest();
    }
    for (const { task } of this.#all) task.cancel();
    await settle();
    return [...this.#endings, ...this.#all.map(({ state }) => state)];
  }
}

module.exports = { World, rounds };
