// Loading this lets every promise job of the thread park. See docs/implicit.md.
import '../context/root.js';
import { implicit } from '../task/outside.js';
import { loop as scheduler } from '../task/scheduler.js';
import { serveEntryModule } from './entry-module.js';
import { serveJobs } from './jobs.js';
import { StandIn } from './stand-in.js';

const loop = serveJobs();
implicit.adopt = () => (scheduler.isRunning ? undefined : StandIn.innermost?.adopt());
if (module.isPreloading) serveEntryModule(loop);
