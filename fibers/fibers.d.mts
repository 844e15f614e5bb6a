// Node gives an ES module only the default export. The CommonJS types would promise its properties by name too.
export { default } from './fibers.js';
