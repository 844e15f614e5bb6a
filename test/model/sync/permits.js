const assert = require('node:assert/strict');
const fc = require('fast-check');
const { Mutex, ReadWriteLock, Semaphore, park } = require('stackful');
const { settle } = require('../../support/tasks.js');
const { World, rounds } = require('./world.js');

/** A strict queue: nobody is served while an earlier waiter is not. */
class Pool {
  constructor(world, free) {
    Object.assign(this, { world, free });
  }

  give(count) {
    this.free += count;
    for (const waiter of this.world.waiting) {
      if (waiter.count > this.free) break;
      this.free -= waiter.count;
      waiter.state = 'granted';
    }
  }

  rest() {
    this.give(this.world.takeCancelled().reduce((sum, { count }) => sum + count, 0));
  }
}

const semaphores = {
  programs: fc.tuple(fc.nat(3), rounds(['acquire'], ['release', 'release', 'try'])),
  play([permits, program]) {
    const world = new World();
    const [semaphore, pool] = [new Semaphore(permits), new Pool(world, permits)];
    return world.play(program, {
      call: ({ n }) => world.arrive({ count: 1 + (n % 3) }, (o) => semaphore.acquire({ ...o, permits: 1 + (n % 3) })),
      act({ name, n }) {
        if (name === 'release') {
          semaphore.release(1 + (n % 3));
          pool.give(1 + (n % 3));
        } else {
          const succeeds = pool.free > 0 && world.waiting.length === 0;
          assert.equal(semaphore.tryAcquire(), succeeds);
          if (succeeds) pool.free--;
        }
      },
      rest() {
        pool.rest();
        return () => assert.equal(semaphore.available, pool.free);
      },
    });
  },
};

const EVERYTHING = 1000;

/** Only a holder can unlock, so a round's acts run in one. */
const locks = {
  programs: fc.tuple(fc.boolean(), rounds(['Read', 'Write'], ['unlock'])),
  play([isMutex, program]) {
    const world = new World();
    const [lock, pool] = [isMutex ? new Mutex() : new ReadWriteLock(), new Pool(world, EVERYTHING)];
    const holders = new Set();
    let actor;
    const hold = (waiter) => {
      holders.add(waiter);
      while (holders.has(waiter) && park()) waiter.job();
    };
    return world.play(program, {
      call({ name }) {
        const kind = isMutex ? '' : name;
        return world.arrive({ kind, count: kind === 'Read' ? 1 : EVERYTHING }, (o) => lock[`lock${kind}`](o), hold);
      },
      async actIn(job, n) {
        actor = [...holders][n % holders.size];
        if (actor === undefined) return job();
        actor.job = job;
        actor.task.wake();
        await settle();
      },
      act() {
        if (!holders.delete(actor)) return;
        lock[`unlock${actor.kind}`]();
        pool.give(actor.count);
      },
      rest() {
        pool.rest();
        return () => {
          const succeeds = isMutex ? lock.tryLock() : lock.tryLockWrite();
          assert.equal(succeeds, pool.free === EVERYTHING);
          if (succeeds) lock[isMutex ? 'unlock' : 'unlockWrite']();
        };
      },
    });
  },
};

module.exports = { semaphores, locks };
