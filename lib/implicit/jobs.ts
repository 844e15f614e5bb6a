// Runs the promise jobs on a strand. One runner serves checkpoint after checkpoint. When a job needs a task, the
// runner becomes that task, V8's loop and all, and a new one takes the rest of the queue.
import { counts, type Routine } from '../context/routine.js';
import { mainStrand, type Signal, type Strand, thread } from '../context/strand.js';
import { type TaskRecord, tasks } from '../task/record.js';
import { attachJobLoop, type JobLoop } from './binding.js';
import { StandIn } from './stand-in.js';

let loop: JobLoop;
let idle: JobRunner | undefined;

/** The routines in which a checkpoint was asked for, as by `process._tickCallback`, and is under way. */
let draining: WeakSet<Routine> | undefined;

function runJobs(runner: JobRunner): void {
  runner.begin();
  for (loop.run(); runner.task === undefined; loop.run()) runner.suspend(undefined);
}

class JobRunner extends StandIn {
  #isInTurn = false;

  constructor() {
    super('promise job', runJobs);
  }

  override adopt(): TaskRecord {
    const task = super.adopt();
    loop.beginTurn();
    this.#isInTurn = true;
    return task;
  }

  override suspend(value: unknown): unknown {
    if (!this.#isInTurn) return super.suspend(value);
    const job = loop.endTurn(true);
    this.#isInTurn = false;
    try {
      return super.suspend(value);
    } finally {
      // A native call makes no check of the stack, so this cannot overflow.
      loop.beginTurn(job);
      this.#isInTurn = true;
    }
  }

  override takeStackAway(): never {
    loop.hideJobs();
    return super.takeStackAway();
  }

  override destination(signal: Signal): Strand {
    if (this.#isInTurn) loop.endTurn(false);
    this.#isInTurn = false;
    return super.destination(signal);
  }
}

/** The jobs belong to the routine that asked for them, so that they can suspend it. */
function drainInPlace(): void {
  const { routine } = thread.strand;
  if (routine === undefined) return;
  draining ??= new WeakSet();
  draining.add(routine);
  try {
    loop.run();
  } finally {
    draining.delete(routine);
  }
}

/** What it leaves in the queue is run by the loop that called it. */
function drain(): void {
  if (!thread.strand.isMain || tasks.running !== undefined) {
    drainInPlace();
    return;
  }
  for (;;) {
    let runner = idle;
    idle = undefined;
    try {
      runner ??= new JobRunner();
      runner.enter();
    } catch (error) {
      // There was no stack to be had, or the switch was refused.
      if (runner?.task !== undefined) throw error;
    }
    if (runner?.task === undefined) {
      idle = runner;
      return;
    }
  }
}

/** Whether the loop that marked the queue has been suspended with a routine that asked for it. */
function isLoopSuspended(isRunning: boolean): boolean {
  // On Node 18, a loop over a vm context's own queue suppresses this one.
  if (!isRunning) return counts.live > 0 && thread.strand.isMain;
  if (draining === undefined) return false;
  for (let { strand } = thread; strand !== mainStrand; strand = (strand.routine as Routine).caller) {
    if (strand.routine instanceof JobRunner || draining.has(strand.routine as Routine)) return false;
  }
  return true;
}

export function serveJobs(): JobLoop {
  loop = attachJobLoop(drain, isLoopSuspended);
  // Made now, so that an async hook that is enabled later does not hear of it.
  idle = new JobRunner();
  loop.start();
  return loop;
}
