export { default } from './fibers.js';
