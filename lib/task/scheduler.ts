// Decides when tasks run. They run from microtasks, a batch at a time, so that promise jobs get their turns between.
// Once they have held the thread for a slice, they wait for the event loop to come round.

import { hasHooks, mayHaveStores, withoutStores } from '../context/async-state.js';
import { NativePromise, now, setImmediate, setTimeout } from '../primordials.js';
import { queueUnhookedMicrotask } from './async-resource.js';
import type { Runnable, RunQueue } from './run-queue.js';

/** How many turns are taken between two looks at the clock. */
const BATCH = 32;
const MIN_SLICE_MS = 2;
const MAX_SLICE_MS = 20;
/** How long a task that got no stack to go on with waits before it tries again. */
const RETRY_MS = 10;

// Before Node 24, a promise keeps the stores with which it was made.
const resolved = withoutStores(() => NativePromise.resolve(undefined));

export const loop = {
  /** The queues that are not empty, which take turns. */
  first: undefined as RunQueue | undefined,
  last: undefined as RunQueue | undefined,
  /** Whether a batch is running or sure to come. */
  isAwake: false,
  /** Whether one is running. What it calls between tasks must not become a task, and park the scheduler. */
  isRunning: false,
  turnsLeft: BATCH,
};

const slice = { isOpen: false, isSpent: false, since: 0, length: MIN_SLICE_MS };

/**
 * What a stack overflow kept from being done, such as unlocking, or must not cut short. Adding to it takes no call. It is done when the
 * running task next suspends or ends, if not before.
 */
export const deferred: (() => void)[] = [];

export function runDeferred(): void {
  while (deferred.length > 0) {
    const job = deferred[deferred.length - 1] as () => void;
    deferred.length--;
    try {
      job();
    } catch (error) {
      deferred[deferred.length] = job;
      throw error;
    }
  }
}

function queueBatch(): void {
  if (hasHooks()) queueUnhookedMicrotask(runBatch);
  else resolved.then(runBatch);
}

/** Makes a task ready. If it throws, which only a stack overflow makes it do, it has changed nothing. */
export function schedule(queue: RunQueue, task: Runnable): void {
  if (!loop.isAwake) {
    queueBatch();
    loop.isAwake = true;
  }
  const lane = queue.lanes[task.level];
  if (lane.tail === undefined) lane.head = task;
  else lane.tail.nextReady = task;
  lane.tail = task;
  lane.size++;
  if (queue.size++ > 0) return;
  if (loop.last === undefined) loop.first = queue;
  else loop.last.nextBusy = queue;
  loop.last = queue;
}

/** The tasks that wait for the timer of `scheduleLater`. */
const postponed: [RunQueue, Runnable][] = [];

/** Makes a task ready once other code has had time to free some memory. */
export function scheduleLater(queue: RunQueue, task: Runnable): void {
  queue.postponed++;
  if (postponed.push([queue, task]) > 1) return;
  setTimeout(() => {
    for (const [itsQueue, ready] of postponed.splice(0)) {
      itsQueue.postponed--;
      schedule(itsQueue, ready);
    }
  }, RETRY_MS);
}

/** For work that comes from outside the tasks: it need not pay for a slice that tasks which are now idle have spent. */
export function forgiveSlice(): void {
  if (slice.isSpent && loop.first === undefined) slice.isSpent = loop.isAwake = false;
}

/** Makes the running task's turn the last of its batch. */
export function endBatch(): void {
  loop.turnsLeft = 0;
}

/** A microtask that finds the loop asleep may call this itself, with a task that then needs no place in a queue. */
export function runBatch(first?: Runnable): void {
  // A microtask inherits the stores of whoever queued it. The code between tasks must see none of them.
  if (mayHaveStores()) runBatchWithoutStores(first);
  else takeBatch(first);
}

function runBatchWithoutStores(first: Runnable | undefined): void {
  withoutStores(() => takeBatch(first));
}

/** For a microtask that finds the loop asleep, and resumes a task itself. It must call `takeBatch` afterwards. */
export function beginBatch(): void {
  loop.isAwake = loop.isRunning = true;
  loop.turnsLeft--;
}

/** Runs tasks until none is ready or the batch is over. No AsyncLocalStorage may have a store. */
export function takeBatch(first: Runnable | undefined): void {
  loop.isAwake = loop.isRunning = true;
  try {
    if (first !== undefined) takeTurn(first);
    else if (deferred.length > 0) runDeferred();
    if (loop.first !== undefined) takeTurns();
  } finally {
    loop.isRunning = false;
    if (loop.turnsLeft <= 0) checkSlice();
    if (!slice.isSpent) {
      if (loop.first === undefined) loop.isAwake = false;
      else queueBatch();
    }
  }
}

function takeTurn(task: Runnable): void {
  loop.turnsLeft--;
  task.run();
  if (deferred.length > 0) runDeferred();
}

function takeTurns(): void {
  for (let queue = loop.first; queue !== undefined && loop.turnsLeft > 0; queue = loop.first) {
    const task = queue.take();
    const { nextBusy } = queue;
    if (nextBusy !== undefined) {
      loop.first = nextBusy;
      queue.nextBusy = undefined;
      if (queue.size > 0) loop.last = (loop.last as RunQueue).nextBusy = queue;
    } else if (queue.size === 0) {
      loop.first = loop.last = undefined;
    }
    takeTurn(task);
  }
}

function checkSlice(): void {
  loop.turnsLeft = BATCH;
  if (!slice.isOpen) {
    openSlice(MIN_SLICE_MS);
    return;
  }
  const time = now();
  // The clock may have been set back.
  if (Math.abs(time - slice.since) < slice.length) return;
  slice.isSpent = true;
  slice.since = time;
}

function openSlice(length: number): void {
  setImmediate(closeSlice);
  slice.isOpen = true;
  slice.since = now();
  slice.length = length;
}

function closeSlice(): void {
  slice.isOpen = false;
  if (!slice.isSpent) return;
  slice.isSpent = false;
  // Tasks get as long as the event loop took, or a flood of I/O would make them faster than they could end.
  if (loop.first !== undefined) openSlice(Math.min(Math.max(now() - slice.since, MIN_SLICE_MS), MAX_SLICE_MS));
  runBatch();
}
