import type { FiberConstructor, Fiber as Instance } from '../dist/types/fibers/types.js';

declare const Fiber: FiberConstructor;
type Fiber = Instance;
export = Fiber;
