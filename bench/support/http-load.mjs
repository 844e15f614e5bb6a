// Loads an HTTP handler over loopback. The client writes to plain sockets, so that the server is the slower side.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { figure } from './ratios.mjs';

const REQUEST = Buffer.from('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
const READ_BUFFER = Buffer.alloc(4096);

/** Whether `text` is a whole response. It must be a 200 with a Content-Length. */
function isComplete(text) {
  const end = text.indexOf('\r\n\r\n');
  if (end < 0) return false;
  const length = /content-length: (\d+)/i.exec(text)?.[1];
  if (!text.startsWith('HTTP/1.1 200') || length === undefined) throw new Error(`Unexpected response: ${text}`);
  return text.length >= end + 4 + Number(length);
}

/** Opens a connection. It stays open from one round to the next, since opening thousands would be most of a round. */
async function openClient(port) {
  let text = '';
  let round;
  let sentAt;
  const ask = () => {
    sentAt = performance.now();
    if (sentAt < round.deadline) socket.write(REQUEST);
    else round.resolve();
  };
  const callback = (length, buffer) => {
    text += buffer.latin1Slice(0, length);
    if (!isComplete(text)) return;
    text = '';
    round.latencies.push(performance.now() - sentAt);
    ask();
  };
  const socket = connect({ port, host: '127.0.0.1', noDelay: true, onread: { buffer: READ_BUFFER, callback } });
  await once(socket, 'connect');
  socket.on('end', () => socket.destroy(new Error('The server closed a connection')));
  return {
    /** Sends one request after another until `deadline`, and adds the time that each took to `latencies`. */
    keepAsking: (deadline, latencies) =>
      new Promise((resolve) => {
        round = { deadline, latencies, resolve };
        ask();
      }),
    close: () => socket.destroy(),
  };
}

/** Starts a server for the export `name` of the CommonJS module at the URL `module`. */
async function startServer(module, name, connections) {
  const script = fileURLToPath(new URL('http-server.js', import.meta.url));
  const child = fork(script, [fileURLToPath(module), name], { execArgv: [] });
  const [port] = await once(child, 'message');
  const clients = [];
  while (clients.length < connections) clients.push(await openClient(port));
  const cpuTime = async () => {
    child.send('cpu');
    const [{ user, system }] = await once(child, 'message');
    return user + system;
  };
  return {
    /** Resolves to requests a second, p99 in milliseconds, and the server's CPU microseconds for each request. */
    async load({ ms }) {
      const latencies = [];
      const cpuBefore = await cpuTime();
      const start = performance.now();
      await Promise.all(clients.map((client) => client.keepAsking(start + ms, latencies)));
      const perSecond = (latencies.length * 1000) / (performance.now() - start);
      const cpu = ((await cpuTime()) - cpuBefore) / latencies.length;
      return { perSecond, p99: Float64Array.from(latencies).sort()[Math.floor(latencies.length * 0.99)], cpu };
    },
    stop() {
      for (const client of clients) client.close();
      child.disconnect();
    },
  };
}

/** Loads the exports `names` in turns, each in its own server. Resolves to the medians of `load` for each name. */
export async function compareHandlers(module, names, { rounds = 9, ms = 1000, connections = 50 } = {}) {
  const servers = await Promise.all(names.map((name) => startServer(module, name, connections)));
  const samples = names.map(() => []);
  try {
    for (const server of servers) await server.load({ ms: 1500 });
    for (let round = 0; round < rounds; round++) {
      for (const [index, server] of servers.entries()) samples[index].push(await server.load({ ms }));
    }
  } finally {
    for (const server of servers) server.stop();
  }
  const median = (list, key) => list.map((sample) => sample[key]).sort((a, b) => a - b)[list.length >> 1];
  const summary = (list) => Object.fromEntries(Object.keys(list[0]).map((key) => [key, median(list, key)]));
  return Object.fromEntries(names.map((name, index) => [name, { ...summary(samples[index]), connections }]));
}

export function printLoad(label, { perSecond, p99, cpu, connections }) {
  figure(`HTTP ${label}, ${connections} connections`, perSecond, 'requests/s');
  figure(`HTTP ${label}, p99`, p99, 'ms');
  figure(`HTTP ${label}, the server's CPU time for a request`, cpu, 'µs');
}
