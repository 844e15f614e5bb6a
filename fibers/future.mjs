export { default } from './future.js';
