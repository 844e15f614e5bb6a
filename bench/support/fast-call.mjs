// Prints the nanoseconds of one of Node's fast API calls. With an argument, the package is loaded first.
import { do_not_optimize as keep } from 'mitata';
import { nanoseconds } from './ratios.mjs';

if (process.argv[2]) await import('stackful');
const { call } = await nanoseconds({ call: () => keep(Buffer.byteLength('a short header value')) });
console.log(call);
