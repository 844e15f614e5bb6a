import './context/root.js';

export { Context, type ContextOptions, type Transfer } from './context/context.js';
export { runOnMainStack } from './context/main-stack.js';
export type { CoroutineOptions } from './context/spec.js';
export { type Stats, stats } from './context/stats.js';
export { callWithStack } from './coroutine/call.js';
export { Coroutine, type CoroutineBody, type CoroutineState } from './coroutine/coroutine.js';
export { generate } from './coroutine/generate.js';
export { type Sink, sink } from './coroutine/sink.js';
export type { Yielder } from './coroutine/yielder.js';
export { type ErrorCode, StackfulError } from './errors.js';
export { ForcedUnwind } from './forced-unwind.js';
export { ProtectedStackAllocator, StandardStackAllocator } from './stack/fixed.js';
export { PooledStackAllocator, type PooledStackOptions } from './stack/pooled.js';
export { SegmentedStackAllocator, type SegmentedStackOptions } from './stack/segmented.js';
export { type StackSize, type StackTraits, stackTraits } from './stack/traits.js';
export type { StackAllocator, StackContext, StackOptions } from './stack/types.js';
