/** A program on `synchronize`, a published library that lists `fibers`. It prints `waited true` and `true`. */
export const fibersApp = `
  const sync = require('synchronize');
  sync.fiber(() => {
    const value = sync.await(setTimeout(sync.defer(), 1, null, 'waited'));
    console.log(value, sync.Fiber.current instanceof require('stackful/fibers'));
    console.log(require('fibers/future') === require('stackful/fibers/future'));
  });`;
