// Lets the top level of the entry module wait. With --import, Node evaluates it in a job, and this is not needed.
import Module from 'node:module';
import { isMainThread } from 'node:worker_threads';
import type { JobLoop } from './binding.js';
import { StandIn } from './stand-in.js';

export function serveEntryModule(loop: JobLoop): void {
  const { runMain } = Module;
  let hasRun = false;
  Module.runMain = function (this: unknown, ...args): void {
    const evaluate = (): void => runMain.apply(this, args);
    // A launcher calls it again for the real program, which then runs inside the launcher's module.
    if (hasRun) {
      evaluate();
      return;
    }
    hasRun = true;
    new StandIn('entry module', (runner: StandIn) => {
      runner.begin();
      // An error that crossed to the main stack would be shown with the line that threw it again.
      if (isMainThread) return loop.reportingErrors(evaluate)();
      try {
        evaluate();
      } catch (error) {
        if (runner.task === undefined) throw error;
        process.nextTick(() => {
          throw error;
        });
      }
    }).enter();
  };
}
