// Looking into the tasks of a running program, and telling of those that will never finish.

import { native } from '../binding.js';
import { wrongType } from '../check.js';
import { State } from '../context/routine.js';
import type { Strand } from '../context/strand.js';
import { setImmediate } from '../primordials.js';
import { userFramesIn, withSpareFrames } from '../stack-trace.js';
import { type TaskRecord, tasks } from './record.js';
import { runDeferred } from './scheduler.js';
import { callOn, strandsOf } from './strands.js';
import { stateOf, type TaskState } from './task.js';
import { type Blocker, Outcome } from './wait-queue.js';

export interface TaskInfo {
  id: number;
  name: string | undefined;
  state: TaskState;
  /** The task whose scope it belongs to. */
  parent: number | undefined;
  /** The call in which it waits, such as `'Mutex.lock()'`. */
  waitsIn: string | undefined;
  /** The tasks that hold what it wants, or that it joins. */
  waitsFor: number[];
  /** Where it waits, a line for each frame. */
  stack: string | undefined;
}

/** V8 notes the frames at once, and formats them only when `stack` is read, which can be on another stack. */
const capture = (): Error => new Error();

/** Takes a strand's trace on the strand itself, so that a wait pays nothing for it. */
function framesOf(strand: Strand): string {
  try {
    const { stack } = withSpareFrames(() => callOn(strand, capture));
    const frames = userFramesIn(stack, Error.stackTraceLimit);
    // V8 adds the async callers of whoever takes the dump.
    return frames.filter((line) => !line.startsWith('    at async ')).join('\n');
  } catch {
    // The switch was refused, or that stack has no room left. The dump does without its frames.
    return '';
  }
}

/** Where each task waits. Of the strands that wait at one place, only one is visited, and the others stay packed. */
function stacksOf(records: TaskRecord[]): (string | undefined)[] {
  const strands = records.map(({ routine }) => (routine?.state === State.Suspended ? strandsOf(routine) : []));
  const fingerprints = new Float64Array(strands.flat().map(({ id }) => id));
  native.fingerprint(fingerprints);
  const known = new Map<number, string>();
  let index = 0;
  return strands.map((own) => {
    let stack = '';
    for (const strand of own) {
      const fingerprint = fingerprints[index++] as number;
      const frames = known.get(fingerprint) || framesOf(strand);
      if (fingerprint !== 0) known.set(fingerprint, frames);
      stack = stack === '' || frames === '' ? stack + frames : `${stack}\n${frames}`;
    }
    return stack === '' ? undefined : stack;
  });
}

const byId = (a: { id: number }, b: { id: number }): number => a.id - b.id;

/** Describes every task of this thread that has not ended, oldest first. None of them runs or changes for it. */
export function dumpTasks(): TaskInfo[] {
  const live = [...tasks.live].sort(byId);
  const stacks = stacksOf(live);
  const ownersOf = new Map<unknown, TaskRecord>();
  for (const task of live) if (task.extras?.promise !== undefined) ownersOf.set(task.extras.promise, task);
  const holdersOf = new Map<Blocker, number[]>();

  const waitsFor = ({ blocker, outcome, offer, what }: TaskRecord): number[] => {
    if (blocker === undefined || outcome !== Outcome.Waiting) return [];
    const awaited = what === 'wait()' ? ownersOf.get(offer) : undefined;
    if (awaited !== undefined) return [awaited.id];
    const holders = holdersOf.get(blocker) ?? blocker.waitsFor().map(({ id }) => id);
    holdersOf.set(blocker, holders);
    return [...holders];
  };

  return live.map((task, index) => ({
    id: task.id,
    name: task.name,
    state: stateOf(task),
    parent: task.extras?.parent,
    waitsIn: task.routine?.state === State.Suspended ? task.what : undefined,
    waitsFor: waitsFor(task),
    stack: stacks[index],
  }));
}

/** The sets of tasks that wait for each other: Tarjan's strongly connected components, without recursion. */
function findCycles(infos: readonly TaskInfo[]): TaskInfo[][] {
  const waiting = infos.filter(({ waitsFor }) => waitsFor.length > 0);
  const nodes = new Map(waiting.map((info) => [info.id, { info, order: -1, lowest: -1, edge: 0, isOpen: false }]));
  type Node = NonNullable<ReturnType<typeof nodes.get>>;
  const cycles: TaskInfo[][] = [];
  const open: Node[] = [];
  let visited = 0;
  for (const root of nodes.values()) {
    const path = root.order < 0 ? [root] : [];
    for (let node = path.at(-1); node !== undefined; node = path.at(-1)) {
      if (node.order < 0) {
        node.order = node.lowest = visited++;
        node.isOpen = true;
        open.push(node);
      }
      const { waitsFor, id } = node.info;
      if (node.edge < waitsFor.length) {
        const next = nodes.get(waitsFor[node.edge] as number);
        if (next !== undefined && next.order < 0) {
          path.push(next);
          continue;
        }
        if (next?.isOpen) node.lowest = Math.min(node.lowest, next.lowest);
        node.edge++;
        continue;
      }
      path.pop();
      if (node.lowest < node.order) continue;
      const members = open.splice(open.lastIndexOf(node));
      for (const member of members) member.isOpen = false;
      if (members.length > 1 || waitsFor.includes(id)) cycles.push(members.map(({ info }) => info).sort(byId));
    }
  }
  return cycles;
}

/** How many tasks a line of `formatTasks` names. */
const MOST_LISTED = 8;

const labelOf = ({ id, name }: TaskInfo): string => (name === undefined ? `task ${id}` : `task ${id} "${name}"`);
const countOf = (count: number): string => (count === 1 ? '1 task' : `${count} tasks`);

function listOf<T>(items: readonly T[], label: (item: T) => string): string {
  const rest = items.length - MOST_LISTED;
  return items.slice(0, MOST_LISTED).map(label).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

/** Tasks that are in the same state at the same place, the commonest first. */
function formatGroups(infos: readonly TaskInfo[], labelOfId: (id: number) => string): string[] {
  const groups = new Map<string | undefined, Map<string, TaskInfo[]>>();
  for (const info of infos) {
    const doing = info.waitsIn === undefined ? info.state : `${info.state} in ${info.waitsIn}`;
    const atStack = groups.get(info.stack) ?? new Map<string, TaskInfo[]>();
    const group = atStack.get(doing) ?? [];
    group.push(info);
    groups.set(info.stack, atStack.set(doing, group));
  }
  return [...groups]
    .flatMap(([stack, atStack]) => [...atStack].map(([doing, group]) => ({ stack, doing, group })))
    .sort((a, b) => b.group.length - a.group.length)
    .map(({ stack, doing, group }) => {
      const lines = [`${countOf(group.length)} ${doing}: ${listOf(group, labelOf)}`];
      const holders = [...new Set(group.flatMap(({ waitsFor }) => waitsFor))];
      if (holders.length > 0) lines.push(`  waiting for ${listOf(holders, labelOfId)}`);
      if (stack !== undefined) lines.push(stack);
      return lines.join('\n');
    });
}

/** A dump as text. Tasks that wait for each other come first, as deadlocks; equal stacks stand once, with a count. */
export function formatTasks(infos: readonly TaskInfo[] = dumpTasks()): string {
  if (!Array.isArray(infos)) throw wrongType('tasks', 'an array from dumpTasks()', infos);
  for (const info of infos) {
    if (!Array.isArray(info?.waitsFor)) throw wrongType('tasks', 'an array of what dumpTasks() lists', info);
  }
  if (infos.length === 0) return 'No tasks';
  const awaited = new Set(infos.flatMap(({ waitsFor }) => waitsFor));
  const infoOf = new Map(infos.filter(({ id }) => awaited.has(id)).map((info) => [info.id, info]));
  const labelOfId = (id: number): string => {
    const info = infoOf.get(id);
    return info === undefined ? `task ${id} (not in this dump)` : labelOf(info);
  };
  const cycles = findCycles(infos);
  const deadlocked = new Set(cycles.flat());
  const deadlocks = cycles.map((cycle) =>
    [`Deadlock of ${countOf(cycle.length)}:`, ...formatGroups(cycle, labelOfId)].join('\n').replaceAll('\n', '\n  '),
  );
  const others = infos.filter((info) => !deadlocked.has(info));
  return [...deadlocks, ...formatGroups(others, labelOfId)].join('\n\n');
}

// The warning for tasks that are still parked when the event loop has nothing left that could wake them.

const MOST_TRACED = 10;
const MOST_NAMED = 100;

const reported = new WeakSet<TaskRecord>();
const listener = { isAdded: false, isRemovalDue: false };

function report(): void {
  runDeferred();
  if (tasks.live.some((task) => task.outcome !== Outcome.Waiting)) return;
  const stuck = tasks.live.filter((task) => !reported.has(task)).sort(byId);
  if (stuck.length === 0) return;
  for (const task of stuck) reported.add(task);
  const named = stuck.slice(0, MOST_NAMED);
  const stacks = stacksOf(named);
  const lines = named.flatMap((task, index) => {
    const frames = stacks[index]?.split('\n', index < MOST_TRACED ? undefined : 1) ?? [];
    return [`  ${task.label} waits in ${task.what}`, ...frames];
  });
  if (stuck.length > MOST_NAMED) lines.push(`  and ${stuck.length - MOST_NAMED} more`);
  const subject = stuck.length === 1 ? '1 task is' : `${stuck.length} tasks are`;
  const message = `The event loop is empty, but ${subject} still parked and will never finish:\n${lines.join('\n')}`;
  process.emitWarning(message, { code: 'STACKFUL_PARKED_FOREVER' });
}

function beforeExit(): void {
  // Other listeners may yet wake a task or settle its promise, so they go first.
  if (tasks.live.length > 0) process.nextTick(queueMicrotask, report);
}

function removeListenerIfIdle(): void {
  listener.isRemovalDue = false;
  if (tasks.live.length > 0) return;
  listener.isAdded = false;
  process.off('beforeExit', beforeExit);
}

/**
 * A listener on `process` keeps this copy of the library alive, and with it a test runner's whole sandbox. It goes a
 * turn after the last task, so that tasks which run one after another do not each pay for it.
 */
function removeListenerSoon(): void {
  if (listener.isRemovalDue) return;
  listener.isRemovalDue = true;
  setImmediate(removeListenerIfIdle).unref();
}

/** @internal */
export function watchForStuckTasks(): void {
  if (listener.isAdded) return;
  process.on('beforeExit', beforeExit);
  listener.isAdded = true;
  tasks.onIdle = removeListenerSoon;
}
