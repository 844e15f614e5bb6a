export { ForcedUnwind } from '../forced-unwind.js';
