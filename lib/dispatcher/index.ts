import '../index.js';

export type { Chain } from './chain.js';
export { Dispatcher } from './dispatcher.js';
export type { Sequencer } from './sequencer.js';
export { SharedConditionVariable } from './shared/condition.js';
export { SharedMutex } from './shared/mutex.js';
export type {
  BatchOptions,
  DispatcherOptions,
  DispatcherStats,
  PostOptions,
  StreamOptions,
  ThreadStats,
} from './types.js';
