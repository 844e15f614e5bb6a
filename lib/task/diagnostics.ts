// Tells of tasks that are still parked when the event loop has nothing left that could wake them.
import type { Routine } from '../context/routine.js';
import { Signal } from '../context/strand.js';
import { type TaskRecord, tasks } from './record.js';
import { runDeferred } from './scheduler.js';
import { Outcome } from './wait-queue.js';

const MOST_TRACED = 10;
const MOST_NAMED = 100;

let reported: WeakSet<TaskRecord> | undefined;

/** Visits the task's stack to take the trace, so that a wait pays nothing for it. */
function traceOf(task: TaskRecord): string[] {
  const trace: { stack?: unknown } = {};
  (task.routine as Routine).resume(Signal.Value, trace);
  const frames = typeof trace.stack === 'string' ? trace.stack.split('\n').slice(1) : [];
  const callers = frames.filter((frame) => !frame.includes(__dirname));
  // In a bundle, all frames are in one file.
  return callers.length > 0 ? callers : frames;
}

function describe(task: TaskRecord, index: number): string {
  const frames = traceOf(task).slice(0, index < MOST_TRACED ? undefined : 1);
  return [`  ${task.label} waits in ${task.what}`, ...frames].join('\n');
}

function report(): void {
  runDeferred();
  if (tasks.live.some((task) => task.outcome !== Outcome.Waiting)) return;
  const stuck = tasks.live.filter((task) => !reported?.has(task)).sort((a, b) => a.id - b.id);
  if (stuck.length === 0) return;
  for (const task of stuck) reported?.add(task);
  const lines = stuck.slice(0, MOST_NAMED).map(describe);
  if (stuck.length > MOST_NAMED) lines.push(`  and ${stuck.length - MOST_NAMED} more`);
  const subject = stuck.length === 1 ? '1 task is' : `${stuck.length} tasks are`;
  const message = `The event loop is empty, but ${subject} still parked and will never finish:\n${lines.join('\n')}`;
  process.emitWarning(message, { code: 'STACKFUL_PARKED_FOREVER' });
}

export function watchForStuckTasks(): void {
  if (reported !== undefined) return;
  // Other listeners may yet wake a task or settle its promise, so they go first.
  process.on('beforeExit', () => process.nextTick(queueMicrotask, report));
  reported = new WeakSet();
}
