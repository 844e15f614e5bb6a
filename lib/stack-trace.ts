// A stack trace ends at the root of the stack on which it was taken. Where an error crosses to another stack, that
// stack's frames are added to its `stack` as a section with a heading. Nothing here runs unless something has failed.
import { join, sep } from 'node:path';

/** Taken beyond `Error.stackTraceLimit`, since the library's own frames are then left out. */
const SPARE_FRAMES = 16;
const MOST_SECTIONS = 8;

type Sections = readonly string[];

interface Trace {
  /** The error's `stack` before any section was added. */
  readonly original: string;
  /** The error's `stack` now, unless other code has changed it. */
  written: string;
  sections: Sections;
  /** The sections with which it last left a task or a coroutine. Those of a waiter that caught it are not among them. */
  inherited: Sections;
}

const traces = new WeakMap<object, Trace>();
/** What an error had inherited when a promise or a task first delivered it. Each of their waiters starts from there. */
const bySource = new WeakMap<object, Sections>();
let isBundled: boolean | undefined;

function isOwnFrame(line: string): boolean {
  if (isBundled === undefined) {
    try {
      isBundled =
        JSON.parse(require('node:fs').readFileSync(join(__dirname, '..', 'package.json'))).name !== 'stackful';
    } catch {
      isBundled = true;
    }
  }
  // In a bundle, the user's frames are in this folder too.
  return !isBundled && line.startsWith('    at ') && line.includes(__dirname + sep);
}

/** @internal Calls `fn` while stack traces have room for the library's frames beside the user's. */
export function withSpareFrames<T>(fn: () => T): T {
  const limit = Error.stackTraceLimit;
  try {
    // An assignment would throw where intrinsics are frozen.
    if (limit > 0) Reflect.set(Error, 'stackTraceLimit', limit + SPARE_FRAMES);
    return fn();
  } finally {
    if (Error.stackTraceLimit !== limit) Error.stackTraceLimit = limit;
  }
}

/** @internal The first `limit` of the user's frames in the `stack` of an error with no message, a line for each. */
export function userFramesIn(stack: unknown, limit: number): string[] {
  const lines = typeof stack === 'string' ? stack.split('\n').slice(1) : [];
  return lines.filter((line) => !isOwnFrame(line)).slice(0, limit);
}

/** The user's frames on the running stack. */
function userFrames(): string[] {
  const holder: { stack?: unknown } = {};
  withSpareFrames(() => Error.captureStackTrace(holder, userFrames));
  return userFramesIn(holder.stack, Error.stackTraceLimit);
}

/** Undefined for a value that is not an error with a `stack` to add to. */
function traceOf(error: unknown): Trace | undefined {
  const isError = error instanceof Error || Object.prototype.toString.call(error) === '[object Error]';
  if (!isError || Object.isFrozen(error)) return undefined;
  const { stack } = error as Error;
  if (typeof stack !== 'string') return undefined;
  let trace = traces.get(error as Error);
  if (trace?.written !== stack) {
    const lines = stack.split('\n').filter((line) => !isOwnFrame(line));
    trace = { original: lines.join('\n'), written: stack, sections: [], inherited: [] };
    traces.set(error as Error, trace);
  }
  return trace;
}

function write(error: unknown, trace: Trace, earlier: Sections, heading: string, frames: string[]): void {
  const section = [`    --- ${heading} ---`, ...frames].join('\n');
  // An error that is thrown again and again comes by the same places, and then starts afresh from there.
  const repeated = earlier.indexOf(section);
  trace.sections = [...earlier.slice(0, repeated < 0 ? MOST_SECTIONS - 1 : repeated), section];
  const stack = [trace.original, ...trace.sections].join('\n');
  if (Reflect.set(error as Error, 'stack', stack)) trace.written = stack;
}

/** Calls `edit` if the error has a trace. Its getters can be a user's, and the stack may be near its limit. */
function edited(error: unknown, edit: (trace: Trace) => void): unknown {
  try {
    const trace = Error.stackTraceLimit > 0 ? traceOf(error) : undefined;
    if (trace !== undefined) edit(trace);
  } catch {
    // The error itself matters more than its trace.
  }
  return error;
}

/** @internal Adds the running stack's frames to the error of `source`, a promise or a task, and returns the error. */
export function withWaiterFrames(error: unknown, source: object, heading: string): unknown {
  return edited(error, (trace) => {
    const earlier = bySource.get(source) ?? trace.inherited;
    bySource.set(source, earlier);
    const frames = userFrames();
    if (frames.length > 0) write(error, trace, earlier, heading, frames);
  });
}

/** @internal Adds the running stack's frames to an error that has just left a stack that it resumed. */
export function addResumerFrames(error: unknown, heading: string): void {
  edited(error, (trace) => {
    const frames = userFrames();
    if (frames.length > 0) write(error, trace, trace.sections, heading, frames);
    trace.inherited = trace.sections;
  });
}

/** @internal Notes that `task` has failed with the error. With a heading, the trace also says so. */
export function noteFailure(error: unknown, task: object, heading: string | undefined): void {
  if (heading === undefined && !traces.has(error as object)) return;
  edited(error, (trace) => {
    trace.inherited = trace.sections;
    bySource.set(task, trace.sections);
    if (heading !== undefined) write(error, trace, trace.sections, heading, []);
  });
}

/** @internal Gives an error that the library has made the user's frames on the running stack in place of its own. */
export function withUserFrames(error: Error): Error {
  const frames = userFrames();
  if (frames.length > 0) error.stack = [`${error.name}: ${error.message}`, ...frames].join('\n');
  return error;
}
