// The waits that need nothing but the task itself.
import { block, taskToPark, throwIfInterrupted } from './block.js';
import { checkDuration, Limits, toLimits, type WaitOptions } from './limits.js';
import { endBatch } from './loop.js';
import type { TaskRecord } from './record.js';
import { Blocker, Outcome, type Waiter } from './waiter.js';

class Turn extends Blocker {
  override enter(waiter: Waiter): void {
    waiter.settle(Outcome.Dismissed, undefined);
    endBatch();
  }
}

const nothing = new Blocker();
const turn = new Turn();
const wakeUp = new Blocker();

/** Parks the running task for `ms` milliseconds. */
export function sleep(ms: number): void {
  const limits = new Limits(checkDuration('ms', ms), undefined, 'slept');
  block(taskToPark('sleep()'), 'sleep()', nothing, limits);
}

/** Lets other tasks, promise jobs and, every few milliseconds, timers and I/O run. */
export function yieldNow(): void {
  block(taskToPark('yieldNow()'), 'yieldNow()', turn, undefined);
}

/** Parks the running task until its `wake` is called. A `wake` that came earlier counts, once. */
export function park(options?: WaitOptions): 'signaled' | 'timeout' {
  const limits = toLimits('park()', options, 'timeout');
  const task = taskToPark('park()');
  if (task.isWoken) throwIfInterrupted(task);
  else if (block(task, 'park()', wakeUp, limits) === 'timeout') return 'timeout';
  task.isWoken = false;
  return 'signaled';
}

/** @internal */
export function wake(task: TaskRecord): void {
  if (task.blocker === wakeUp) task.settle(Outcome.Dismissed, undefined);
  task.isWoken = true;
}
