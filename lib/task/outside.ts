// Which task a call may park, and the error for a call that has none.
import { thread } from '../context/strand.js';
import { StackfulError } from '../errors.js';
import { type TaskRecord, tasks } from './record.js';

/** What stackful/implicit sets. */
export const implicit = {
  /** Makes a task of the running job, if there is one. */
  adopt: undefined as (() => TaskRecord | undefined) | undefined,
};

/** The running task, if it can be parked from here. */
export function parkableTask(): TaskRecord | undefined {
  const task = tasks.running;
  if (task === undefined) return undefined;
  for (let routine = thread.strand.coroutine; routine !== undefined; routine = routine.parent) {
    if (routine === task.routine) return task;
  }
  return undefined;
}

function outsideTask(what: string): StackfulError {
  const task = tasks.running;
  let advice =
    'no task is running. Wrap the code in spawn(() => ...). A task does not reach past an await or into a later ' +
    'callback: make the body a plain function, and write wait(promise) for await promise';
  if (task?.routine !== undefined) {
    advice = `the ${task.label} cannot park inside a Context or runOnMainStack. Wait before or after that call`;
  } else if (task !== undefined) {
    advice = `the ${task.label} is stackless and cannot park. Spawn it without "stackless"`;
  }
  return new StackfulError('ERR_STACKFUL_OUTSIDE_TASK', `${what} has to park a task, but ${advice}`);
}

/** The task that the call `what` is to park. */
export function taskToPark(what: string): TaskRecord {
  const task = tasks.running === undefined ? implicit.adopt?.() : parkableTask();
  if (task === undefined) throw outsideTask(what);
  return task;
}
