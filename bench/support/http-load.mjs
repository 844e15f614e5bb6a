// Loads an HTTP handler over loopback. The client writes to plain sockets, so that the server is the slower side.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { figure } from './ratios.mjs';

const REQUEST = Buffer.from('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');

/** Whether `text` is a whole response. It must be a 200 with a Content-Length. */
function isComplete(text) {
  const end = text.indexOf('\r\n\r\n');
  if (end < 0) return false;
  const length = /content-length: (\d+)/i.exec(text)?.[1];
  if (!text.startsWith('HTTP/1.1 200') || length === undefined) throw new Error(`Unexpected response: ${text}`);
  return text.length >= end + 4 + Number(length);
}

/** Sends one request after another until `deadline`, and adds the time that each took to `latencies`. */
function keepAsking(port, deadline, latencies) {
  return new Promise((resolve, reject) => {
    let text = '';
    let sentAt;
    const ask = () => {
      sentAt = performance.now();
      if (sentAt < deadline) socket.write(REQUEST);
      else socket.end(resolve);
    };
    const callback = (length, buffer) => {
      text += buffer.latin1Slice(0, length);
      if (!isComplete(text)) return;
      text = '';
      latencies.push(performance.now() - sentAt);
      ask();
    };
    const onread = { buffer: Buffer.alloc(4096), callback };
    const socket = connect({ port, host: '127.0.0.1', noDelay: true, onread }, ask);
    socket.on('error', reject).on('close', () => reject(new Error('The server closed a connection')));
  });
}

/** Starts a server for the export `name` of the CommonJS module at the URL `module`. */
async function startServer(module, name) {
  const script = fileURLToPath(new URL('http-server.js', import.meta.url));
  const child = fork(script, [fileURLToPath(module), name], { execArgv: [] });
  const [port] = await once(child, 'message');
  const cpuTime = async () => {
    child.send('cpu');
    const [{ user, system }] = await once(child, 'message');
    return user + system;
  };
  return {
    /** Resolves to requests a second, p99 in milliseconds, and the server's CPU microseconds for each request. */
    async load({ ms, connections = 50 }) {
      const latencies = [];
      const cpuBefore = await cpuTime();
      const start = performance.now();
      await Promise.all(Array.from({ length: connections }, () => keepAsking(port, start + ms, latencies)));
      const perSecond = (latencies.length * 1000) / (performance.now() - start);
      const cpu = ((await cpuTime()) - cpuBefore) / latencies.length;
      return { perSecond, p99: Float64Array.from(latencies).sort()[Math.floor(latencies.length * 0.99)], cpu };
    },
    stop: () => child.disconnect(),
  };
}

/** Loads the exports `names` in turns, each in its own server. Resolves to the medians of `load` for each name. */
export async function compareHandlers(module, names, { rounds = 9, ms = 1000 } = {}) {
  const servers = await Promise.all(names.map((name) => startServer(module, name)));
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
  return Object.fromEntries(names.map((name, index) => [name, summary(samples[index])]));
}

export function printLoad(label, { perSecond, p99, cpu }) {
  figure(`HTTP ${label}, 50 connections`, perSecond, 'requests/s');
  figure(`HTTP ${label}, p99`, p99, 'ms');
  figure(`HTTP ${label}, the server's CPU time for a request`, cpu, 'µs');
}
