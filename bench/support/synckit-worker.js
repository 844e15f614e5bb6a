const { readFile } = require('node:fs/promises');
const { runAsWorker } = require('synckit');

runAsWorker((path) => readFile(path, 'utf8'));
