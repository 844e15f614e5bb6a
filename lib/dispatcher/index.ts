import '../index.js';

export type { Chain } from './chain.js';
export { move } from './clone.js';
export { Dispatcher } from './dispatcher.js';
export { SharedConditionVariable, SharedMutex } from './locks.js';
export type { Sequencer } from './sequencer.js';
export type {
  BatchOptions,
  DispatcherOptions,
  DispatcherStats,
  PostOptions,
  StreamOptions,
  ThreadStats,
} from './types.js';
