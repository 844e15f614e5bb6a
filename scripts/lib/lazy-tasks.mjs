// Tasks and locks are two thirds of the code, so `stackful` compiles them only when one of their exports is first read.
//
// Their chunk becomes a function of the core, which calls it once. If it required the core itself, it would get a second
// copy of it wherever the module cache has been reset meanwhile, as test runners do.
const CORE = "require('./shared-core.js')";
const TASKS = "require('./shared-tasks.js')";

/**
 * @param {string} code
 * @param {string | RegExp} pattern
 * @param {string} replacement
 */
function replace(code, pattern, replacement) {
  const result = code.replace(pattern, () => replacement);
  if (result === code) throw new Error(`The bundle has no ${pattern}`);
  return result;
}

/** @param {string} code */
function withLazyExports(code) {
  const assignment = /^exports\.(\w+) = tasks\.\1;$\n?/gm;
  const names = [...code.matchAll(assignment)].map(([, name]) => name);
  const rest = replace(replace(code, assignment, ''), `const tasks = ${TASKS};`, '');
  return `${rest}
function define(name, value) {
  // This fails if the exports have been frozen, and the getter then stays.
  Reflect.defineProperty(exports, name, { value, writable: true });
  return value;
}
for (const name of ${JSON.stringify(names)}) {
  const get = () => define(name, core.loadTasks()[name]);
  Object.defineProperty(exports, name, { get, set: (value) => define(name, value), enumerable: true, configurable: true });
}
// Node finds the named exports of a CommonJS module by their assignments.
0 && (${names.map((name) => `exports.${name} = `).join('')}0);
`;
}

/** @type {import('rollup').OutputPlugin} */
export const lazyTasks = {
  name: 'lazy-tasks',
  renderChunk(code, { name, isEntry }) {
    if (name === 'core') return `${code}\nlet tasks;\nexports.loadTasks = () => (tasks ??= ${TASKS}(exports));\n`;
    if (name === 'tasks') {
      const body = replace(code, `const core = ${CORE};`, '');
      return `'use strict'; module.exports = (function (core, exports = {}) { ${body.replace("'use strict';", '')}\nreturn exports;\n});`;
    }
    return isEntry && name === 'index' ? withLazyExports(code) : code.replace(TASKS, `${CORE}.loadTasks()`);
  },
};
