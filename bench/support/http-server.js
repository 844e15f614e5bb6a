// Serves a request handler on a free loopback port, in a process of its own: `node http-server.js <module> <export>`.
const { createServer } = require('node:http');

const [path, name] = process.argv.slice(2);
const server = createServer({ keepAliveTimeout: 0, requestTimeout: 0, headersTimeout: 0 }, require(path)[name]);
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('message', () => process.send(process.cpuUsage()));
process.on('disconnect', () => process.exit());
