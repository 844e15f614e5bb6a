// `node --expose-gc real-programs.js <first seed> <rounds>` interleaves programs from npm, which yield at the entries of
// their functions, and compares their output with that of untouched copies. It writes each round's seed first.
const assert = require('node:assert/strict');
const { readdirSync, readFileSync, writeSync } = require('node:fs');
const { createRequire } = require('node:module');
const { dirname, join } = require('node:path');
const { compileFunction } = require('node:vm');
const { Coroutine } = require('stackful');
const random = require('./random.js');

const PACKAGES = ['typescript@5.9.3', 'acorn@8.15.0', 'handlebars@4.7.8'];
/** These bundles are formatted, so a line that ends a function's head can be found without parsing 9 MB. */
const FUNCTION_HEAD = /^[ \t]*(?:[\w$.]+(?: =|:) |var \w+ = |return )?function\b[\w$ ]*\([^()\n]*\) \{$/gm;
/** How many entries pass between two yields, at most. */
const STRIDES = [4, 40, 400];

function sources(folder, ending) {
  const root = join(__dirname, '..', '..', folder);
  const names = readdirSync(root, { recursive: true }).filter((name) => name.endsWith(ending));
  return names.sort().map((name) => readFileSync(join(root, name), 'utf8'));
}
const typed = sources('lib', '.ts');
const untyped = sources(join('test', 'model'), '.js');

function transpile(ts, { pick }) {
  const compilerOptions = { target: 'es2022', module: 'esnext', sourceMap: true };
  const { outputText, sourceMapText } = ts.transpileModule(pick(typed), { compilerOptions });
  return [outputText, sourceMapText];
}

/** Without its imports and the standard library, a file has many errors to report. */
function typeCheck(ts, { pick }) {
  const file = ts.createSourceFile('file.ts', pick(typed), ts.ScriptTarget.Latest);
  const options = { strict: true, noLib: true, noResolve: true, types: [], target: ts.ScriptTarget.Latest };
  const host = { ...ts.createCompilerHost(options), getSourceFile: () => file };
  const errors = ts.createProgram(['file.ts'], options, host).getSemanticDiagnostics();
  return errors.map(({ start, messageText }) => [start, ts.flattenDiagnosticMessageText(messageText, '\n')]);
}

function parse(acorn, { pick }) {
  const tree = acorn.parse(pick(untyped), { ecmaVersion: 'latest', locations: true, allowReturnOutsideFunction: true });
  return JSON.stringify(tree, (_, value) => (typeof value === 'bigint' ? `${value}` : value));
}

function render(handlebars, { below, pick, several }) {
  const parts = ['{{name}}', '{{{name}}}', '{{@index}}', '{{#if size}}{{size}}{{else}}none{{/if}}', '{{twice name}}'];
  const row = several(3, 12, () => pick(parts)).join(' ');
  const item = (depth) => ({
    name: `<${below(1000)}>`,
    size: below(3),
    items: several(0, depth, () => item(depth - 1)),
  });
  const partials = { list: `<ul>{{#each items}}<li>${row}{{> list}}</li>{{/each}}</ul>` };
  const helpers = { twice: (text) => text + text };
  return handlebars.compile('{{> list}}')({ items: several(5, 20, () => item(3)) }, { partials, helpers });
}

const BUNDLES = {
  'typescript/lib/typescript.js': [transpile, typeCheck],
  'acorn/dist/acorn.js': [parse, parse],
  'handlebars/dist/handlebars.js': [render, render],
};

/** Returns a function that makes a new instance of the bundle. Instances share code, but no variables. */
function loader(path, source) {
  const names = ['module', 'exports', 'require', '__filename', '__dirname', 'onEntry'];
  const wrapper = compileFunction(source, names, { filename: path });
  return (onEntry) => {
    const module = { exports: {} };
    wrapper.call(module.exports, module, module.exports, createRequire(path), path, dirname(path), onEntry);
    return module.exports;
  };
}

/** One program, with an instance of its own: none of these bundles can be entered twice at once. */
class Job {
  yields = 0;
  #untilYield = Infinity;
  #stride;

  constructor(run, plain, load) {
    this.run = run;
    this.plain = plain;
    this.yielding = load(() => {
      if (--this.#untilYield > 0) return;
      this.#untilYield = this.#stride();
      this.yields++;
      Coroutine.yield();
    });
  }

  start(seed) {
    const { below, pick } = random(~seed);
    const most = pick(STRIDES);
    this.#stride = () => 1 + below(most);
    this.#untilYield = 1;
    const expected = this.run(this.plain, random(seed));
    return new Coroutine(() => assert.deepEqual(this.run(this.yielding, random(seed)), expected));
  }
}

function interleave(jobs, seed) {
  const { below } = random(seed);
  const live = jobs.map((job, i) => job.start(seed * jobs.length + i));
  while (live.length > 0) {
    const index = below(live.length);
    if (live[index].resume().done) live.splice(index, 1);
    if (below(400) === 0) gc(below(40) === 0 ? undefined : { type: 'minor' });
  }
}

async function main(first, rounds) {
  const { cachedProject } = await import('../../scripts/lib/cache.mjs');
  const folder = join(cachedProject(PACKAGES), 'node_modules');
  const jobs = Object.entries(BUNDLES).flatMap(([name, runs]) => {
    const path = join(folder, name);
    const source = readFileSync(path, 'utf8');
    const plain = loader(path, source)();
    const load = loader(path, source.replace(FUNCTION_HEAD, '$& onEntry();'));
    return runs.map((run) => new Job(run, plain, load));
  });
  for (let seed = first; seed < first + rounds; seed++) {
    writeSync(1, `round ${seed}\n`);
    interleave(jobs, seed);
  }
  for (const { run, yields } of jobs) {
    assert.ok(yields > rounds, `${run.name} hardly yielded`);
    writeSync(1, `${run.name}: ${yields} yields\n`);
  }
}

main(Number(process.argv[2]), Number(process.argv[3]));
