import stackful = require('stackful/dispatcher');

const dispatcher = new stackful.Dispatcher<typeof import('./jobs.cjs')>('jobs.cjs');
export const sum: Promise<number> = dispatcher.post('add', [1, 2]);
// @ts-expect-error: the result is a number
export const text: Promise<string> = dispatcher.post('add', [1, 2]);
