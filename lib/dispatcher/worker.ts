// What Piscina loads in each worker.
import '../index.js';
import './shared/condition.js';
import { adoptGraves } from './shared/graves.js';
import { Board, ThreadWord } from './wire/board.js';
import { notCloneable } from './wire/clone.js';
import { Order, readAll, type Setup, type ToThread } from './wire/messages.js';
import { Intake } from './worker/intake.js';
import { type FindJob, loadModule } from './worker/module.js';
import { Outbox } from './worker/outbox.js';
import { Runner } from './worker/runner.js';

function serve(setup: Setup, findJob: FindJob): void {
  const outbox = new Outbox(setup.port);
  const runner = new Runner(findJob, outbox, () => intake.pauseForMicrotasks());
  const intake: Intake = new Intake(setup, runner, outbox, () => readAll(setup.port, receive, unreadable));
  const receive = (message: ToThread): void => {
    switch (message[0]) {
      case Order.Wake:
        intake.look();
        break;
      case Order.Payload:
        intake.delivered(message[1], message[2]);
        break;
      case Order.Cancel:
        intake.drop(message[1]);
        runner.cancel(message[1], message[2]);
        break;
      case Order.Credit:
        runner.credit(message[1], message[2]);
        break;
    }
  };
  const unreadable = (error: unknown): void => intake.unreadable(notCloneable('The arguments of a job', error));
  setup.port.on('message', receive).on('messageerror', unreadable);
  intake.look();
}

/** Piscina's only task. It returns at once, because a task in progress would keep the process alive. */
export function attach(setup: Setup): void {
  const words = new Board(setup.threads, setup.board).threadWords[setup.index] as Int32Array;
  process.on('exit', () => Atomics.store(words, ThreadWord.Quitting, 1));
  adoptGraves(setup.graves);
  loadModule(setup.module).then((findJob) => serve(setup, findJob));
}
