// Takes jobs from the board. A job is taken by the very task that runs it, as its first act, so that nothing can run
// on this thread between the two.
import { chooseGroup, createTask, PRIORITIES, type Priority } from '../../task/spawn.js';
import { Board, SLOTS, ThreadWord } from '../wire/board.js';
import { recordError } from '../wire/error-record.js';
import { Report, type Setup } from '../wire/messages.js';
import type { Payload } from '../wire/payload.js';
import { Balance } from './balance.js';
import type { Outbox } from './outbox.js';
import { Reader } from './reader.js';
import type { Runner, RunningJob } from './runner.js';

/** The most tasks that stand ready to take a job. More than one lets new jobs keep pace with many that yield. */
const MOST_TAKERS = 64;
const RETRY_MS = 1;
const ANSWER_MS = 1;
/** After taking jobs for this long, the thread lets its timers, I/O and messages have a turn. */
const SLICE_MS = 4;

/** A job whose payload comes by message. */
interface Reservation {
  readonly reader: Reader;
  readonly id: number;
  readonly priority: number;
  delivery?: { readonly payload: Payload; readonly started: boolean };
}

type Taken = [id: number, payload: Payload];

export class Intake {
  readonly #words: Int32Array;
  readonly #levels: [common: Reader, pinned: Reader][];
  readonly #balance: Balance;
  readonly #runner: Runner;
  readonly #outbox: Outbox;
  readonly #readMessages: () => void;
  #takers = 0;
  #paused = false;
  /** When it first took a job in this turn of the event loop. */
  #sliceStart: number | undefined;
  /** While there is one, no other job is taken, which keeps the order. */
  #reservation: Reservation | undefined;

  constructor({ threads, board: memory, index }: Setup, runner: Runner, outbox: Outbox, readMessages: () => void) {
    const board = new Board(threads, memory);
    const pinned = board.lanes(index).map((lane) => new Reader(lane, index, false));
    this.#levels = board.lanes(undefined).map((lane, at) => [new Reader(lane, index, true), pinned[at] as Reader]);
    this.#words = board.threadWords[index] as Int32Array;
    this.#balance = new Balance(board, index);
    this.#runner = runner;
    this.#outbox = outbox;
    this.#readMessages = readMessages;
    this.#balance.publish(0);
  }

  /** Sees to it that a job will be taken, or that the pool will call when there is one. */
  look(wanted = 1): void {
    if (this.#takers >= wanted || this.#paused) return;
    if (this.#reservation !== undefined) {
      if (this.#reservation.delivery !== undefined && this.#takers === 0) this.#addTaker(this.#reservation.priority);
      return;
    }
    let reader = this.#best();
    if (reader === undefined) {
      // The pool writes a job and then reads this word, so either it calls or the second look finds the job.
      Atomics.store(this.#words, ThreadWord.Asleep, 1);
      reader = this.#best();
      if (reader === undefined) return;
    }
    const count = Math.min(wanted, reader.ahead);
    while (this.#takers < count) this.#addTaker(reader.priority);
  }

  /** The pool's answer about the reserved job. Without a payload, the job is gone. */
  delivered(payload: Payload | undefined, started: boolean): void {
    if (payload === undefined) this.#reservation = undefined;
    else if (this.#reservation !== undefined) this.#reservation.delivery = { payload, started };
    this.look();
  }

  /** The pool's answer could not be read. The pool ends the job, unless another thread has started it by then. */
  unreadable(error: unknown): void {
    if (this.#reservation === undefined) return;
    this.#outbox.send([Report.Unreadable, this.#reservation.id, recordError(error)]);
    this.delivered(undefined, false);
  }

  /** Forgets a job that was cancelled between its delivery and its start. */
  drop(id: number): void {
    if (this.#reservation?.id === id && this.#reservation.delivery !== undefined) this.delivered(undefined, false);
  }

  /** Lets an async job that is as good as done end, before another job can take the thread for long. */
  pauseForMicrotasks(): void {
    if (this.#paused) return;
    this.#paused = true;
    queueMicrotask(() => process.nextTick(this.#resume));
  }

  readonly #resume = (): void => {
    this.#paused = false;
    this.look();
  };

  #pause(): void {
    this.#paused = true;
    setTimeout(this.#resume, RETRY_MS);
  }

  #isSliceSpent(): boolean {
    const now = performance.now();
    if (this.#sliceStart === undefined) {
      this.#sliceStart = now;
      setImmediate(() => {
        this.#sliceStart = undefined;
      });
    } else if (now - this.#sliceStart > SLICE_MS) {
      this.#paused = true;
      setImmediate(this.#resume);
    }
    return this.#paused;
  }

  /** The lane whose job is next: by priority, then by age. */
  #best(): Reader | undefined {
    for (const [common, pinned] of this.#levels) {
      // Read first: the pool clears it only after it has written the whole backlog.
      const backlogged = common.isBacklogged || pinned.isBacklogged;
      const hasCommon = common.find();
      if (pinned.find()) return hasCommon && common.id < pinned.id ? common : pinned;
      if (hasCommon) return common;
      if (backlogged) return undefined;
    }
    this.#balance.rest();
    return undefined;
  }

  #addTaker(priority: number): void {
    const name = PRIORITIES[priority] as Priority;
    let began = false;
    let job: RunningJob | undefined;
    const body = (): unknown => {
      began = true;
      this.#takers--;
      const taken = this.#take(priority);
      if (taken === undefined) return undefined;
      job = this.#runner.begin(taken[0], task, name);
      this.#balance.publish(this.#runner.load);
      this.look(Math.min(this.#takers + 2, 1 + (this.#runner.load >> 2), MOST_TAKERS));
      return this.#runner.run(job, taken[1]);
    };
    const task = createTask(body, chooseGroup(undefined, undefined), { name: 'dispatcher job', priority: name });
    task.isObserved = true;
    // Unlike a callback, this runs before any other task does.
    task.onEnd(() => {
      if (!began) this.#failedToBegin(priority, task.result.value);
      if (job !== undefined) {
        this.#runner.end(job);
        this.#balance.publish(this.#runner.load);
      }
      this.look();
    });
    task.stage();
    this.#takers++;
  }

  /** There was no stack for a taker. Running jobs will give theirs back; without any, waiting would be for ever. */
  #failedToBegin(priority: number, error: unknown): void {
    this.#takers--;
    if (this.#runner.load > 0) {
      if (!this.#paused) this.#pause();
      return;
    }
    const taken = this.#take(priority);
    if (taken !== undefined) this.#outbox.threw(taken[0], error);
  }

  #take(priority: number): Taken | undefined {
    if (this.#paused || this.#isSliceSpent()) return undefined;
    if (this.#reservation !== undefined) return this.#takeReserved(this.#reservation, priority);
    for (let reader = this.#best(); reader?.priority === priority; reader = this.#best()) {
      if (reader.isCommon && this.#balance.shouldLeaveJob(this.#runner.load)) {
        this.#pause();
        break;
      }
      const { id } = reader;
      if (reader.isHandedOver) {
        if (!reader.reserve()) continue;
        return this.#fetch({ reader, id, priority });
      }
      const text = reader.take();
      if (text === undefined) continue;
      if (reader.ahead <= SLOTS / 2) this.#askForRefill(reader);
      return [id, text];
    }
    return undefined;
  }

  /** A prompt answer is waited for here. By way of the event loop, each would wait behind every busy task. */
  #fetch(reservation: Reservation): Taken | undefined {
    this.#reservation = reservation;
    const answers = Atomics.load(this.#words, ThreadWord.Answers);
    this.#outbox.send([Report.Fetch, reservation.id]);
    if (Atomics.wait(this.#words, ThreadWord.Answers, answers, ANSWER_MS) !== 'timed-out') this.#readMessages();
    return this.#reservation && this.#takeReserved(reservation, reservation.priority);
  }

  #takeReserved(reservation: Reservation, priority: number): Taken | undefined {
    const { reader, id, delivery } = reservation;
    if (delivery === undefined || reservation.priority !== priority) return undefined;
    this.#reservation = undefined;
    if (!delivery.started && !reader.takeReserved()) return undefined;
    this.#askForRefill(reader);
    return [id, delivery.payload];
  }

  #askForRefill(reader: Reader): void {
    if (reader.mustAskForRefill()) this.#outbox.send([Report.Refill]);
  }
}
