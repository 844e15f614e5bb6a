// Loading this lets every promise job of the thread park. See docs/implicit.md.
import '../context/root.js';
import { runInThisContext } from 'node:vm';
import { implicit, type JobServer } from '../task/outside.js';
import { loop as scheduler } from '../task/scheduler.js';
import { sleep, wait } from '../task/wait.js';
import { serveEntryModule } from './entry-module.js';
import { serveJobs } from './jobs.js';
import { guardModules } from './modules.js';
import { StandIn } from './stand-in.js';

// A job runs on one strand, so only the first copy of the package can serve. Test runners give each file its own
// `process`; this is the real one.
const SERVER = Symbol.for('stackful.implicit');
const realProcess: { [SERVER]?: JobServer; _exiting?: boolean } = runInThisContext('process');

const server = realProcess[SERVER];
if (server === undefined) {
  const loop = serveJobs();
  Object.defineProperty(realProcess, SERVER, { value: Object.freeze({ wait, sleep }) });
  // Parking there would stop the scheduler, or undo `process.exit`.
  implicit.adopt = () => (scheduler.isRunning || realProcess._exiting ? undefined : StandIn.innermost?.adopt());
  implicit.isJob = (task) => task.routine instanceof StandIn;
  guardModules();
  if (module.isPreloading) serveEntryModule(loop);
} else if (server.wait !== wait) {
  implicit.otherCopy = server;
}
