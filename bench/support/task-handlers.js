// One service, written twice. Each of its three waits takes a turn of the event loop, as a quick backend would.
const query = (value) => new Promise((resolve) => setImmediate(resolve, value));

let stackful;

exports.withAwait = async (_request, response) => {
  const user = await query({ id: 7 });
  const orders = await query([user.id, 2, 3]);
  const total = await query(orders.length);
  response.end(JSON.stringify({ user, orders, total }));
};

exports.withTasks = (_request, response) => {
  // Loading sets V8 flags, which the peer's process is not to pay for.
  stackful ??= require('stackful');
  const { spawn, wait } = stackful;
  spawn(() => {
    const user = wait(query({ id: 7 }));
    const orders = wait(query([user.id, 2, 3]));
    const total = wait(query(orders.length));
    response.end(JSON.stringify({ user, orders, total }));
  });
};
