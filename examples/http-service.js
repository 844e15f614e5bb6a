// An HTTP service with a task for each request. The handlers are plain functions that block, and the thread never does.
// It asks itself a few things and exits. With a port as its argument, it keeps serving there instead.
const { AsyncLocalStorage } = require('node:async_hooks');
const { once } = require('node:events');
const { createServer, get } = require('node:http');
const { text } = require('node:stream/consumers');
const { setTimeout: delay } = require('node:timers/promises');
const { Channel, Semaphore, Task, scope, shield, spawn, wait } = require('stackful');

const requestId = new AsyncLocalStorage();
const log = (message) => console.log(`[request ${requestId.getStore()}] ${message}`);

// It stands for a database with a pool of two connections.
const connections = new Semaphore(2);
const tables = { users: { 1: 'Ada' }, orders: { 1: ['engine', 'cards'] } };
function query(table, key, ms = 5) {
  return connections.withPermit(() => wait(delay(ms, tables[table][key], { signal: Task.current.signal })));
}

function showUser(id) {
  // Both queries run at once. If one fails, the other is cancelled.
  return scope(({ spawn }) => {
    const [name, orders] = ['users', 'orders'].map((table) => spawn(() => query(table, id)));
    return name.join() && { name: name.join(), orders: orders.join() };
  });
}

const reportsBegun = new Channel(1);

function slowReport() {
  try {
    reportsBegun.trySend();
    return query('orders', 1, 60_000);
  } finally {
    shield(() => wait(delay(5)));
    log(`rolled back; free connections: ${connections.available}`);
  }
}

function route(url) {
  const id = /^\/users\/(\d+)$/.exec(url)?.[1];
  if (id !== undefined) return showUser(id);
  return url === '/report' ? slowReport() : undefined;
}

function handle(request, response) {
  const result = route(request.url);
  response.statusCode = result === undefined ? 404 : 200;
  log(`${request.url} ${response.statusCode}`);
  response.end(JSON.stringify(result ?? 'not found'));
}

let requests = 0;
const server = createServer((request, response) => {
  const task = requestId.run(++requests, () => spawn(() => handle(request, response)));
  // A client that hangs up unwinds its task, wherever that is waiting.
  response.on('close', () => task.cancel());
  task.catch((error) => {
    if (error.name === 'AbortError') return;
    console.error(error);
    response.writeHead(500).end();
  });
});

function tryItOut() {
  const ask = (path) => get({ host: '127.0.0.1', port: server.address().port, path, agent: false });
  for (const path of ['/users/1', '/users/2']) {
    const [response] = wait(once(ask(path), 'response'));
    console.log(wait(text(response)));
  }
  const impatient = ask('/report').on('error', () => console.log('The client hung up.'));
  reportsBegun.receive();
  impatient.destroy();
  server.close();
}

const port = process.argv[2];
server.listen(Number(port ?? 0), '127.0.0.1', () => {
  if (port === undefined) spawn(tryItOut);
  else console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
