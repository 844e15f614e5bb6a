// A Handlebars helper must return its text at once. In a task it can wait for I/O, and Handlebars is none the wiser.
const { readFile } = require('node:fs/promises');
const { join } = require('node:path');
const Handlebars = require('handlebars');
const { spawn, wait } = require('stackful');

const reads = { now: 0, most: 0 };

Handlebars.registerHelper('manifest', (path, options) => {
  reads.most = Math.max(reads.most, ++reads.now);
  try {
    return options.fn(JSON.parse(wait(readFile(path, 'utf8'))));
  } catch (error) {
    if (error?.code !== 'ENOENT') throw error;
    return options.inverse();
  } finally {
    reads.now--;
  }
});

const render = Handlebars.compile(
  '{{#manifest path}}{{name}} is under the {{license}} licence{{else}}There is no such package{{/manifest}}.',
);

const paths = [join(__dirname, '../package.json'), require.resolve('handlebars/package.json'), join(__dirname, 'none')];

Promise.all(paths.map((path) => spawn(() => render({ path })))).then((pages) => {
  for (const page of pages) console.log(page);
  console.log(`Renders that waited for their files at the same time: ${reads.most}.`);
});
