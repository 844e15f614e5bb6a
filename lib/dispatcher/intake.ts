// Takes jobs from the shared queues. A job is taken by the very task that runs it, as its first act, so that nothing
// can run on this thread between the two.
import { MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { Ending } from '../task/record.js';
import { chooseGroup, createTask, PRIORITIES, type Priority } from '../task/spawn.js';
import { type Call, deserialize, discard, fromText, notCloneable, type Parcel, unwrap } from './clone.js';
import { listen, Order, Report, reviveError, type Setup, type ToThread } from './protocol.js';
import { Fetch, HandOver, Presence, QueueReader, queueOffsets, ThreadWord, threadWords, wantedBy } from './queue.js';
import { beginSlice, emptyContext, type FindJob, Runner, RunningJob } from './runner.js';

/** The most tasks that stand ready to take a job. More than one lets new jobs keep pace with many that yield. */
const MOST_TAKERS = 64;
const PAUSE_MS = 1;
/** How long the thread blocks for a payload. By way of the event loop, each would wait behind every busy task. */
const BLOCK_MS = 1;
/** The same for a large payload, which is cheapest to hand to a blocked thread, if no job is running here. */
const IDLE_BLOCK_MS = 250;
/** How long new jobs are left to a thread that has fewer, or to one that is loading the module for the first time. */
const SHARE_MS = 5;
const LOADING_SHARE_MS = 250;

export class Intake {
  readonly #words: Int32Array;
  readonly #wanted: Float64Array;
  readonly #levels: [common: QueueReader, pinned: QueueReader][];
  /** `stuckAt` is the progress at which it last let this thread wait in vain. */
  readonly #peers: { words: Int32Array; stuckAt?: number }[] = [];
  readonly #payloads: MessagePort;
  readonly #runner: Runner;
  readonly #readMessages: () => void;
  #takers = 0;
  #isPaused = false;
  /** Of the slice that began with the first job in this turn of the event loop. */
  #isSliceSpent: (() => boolean) | undefined;
  #sharingSince: number | undefined;
  /** The queue whose found job this thread is fetching. Meanwhile no other job is taken, which keeps the order. */
  #fetching: QueueReader | undefined;
  #isFetchCancelled = false;

  constructor({ threads, memory, index, port, payloads }: Setup, findJob: FindJob) {
    const pinned = queueOffsets(threads, index);
    this.#levels = queueOffsets(threads).map((start, level) => [
      new QueueReader(memory, start, index, false),
      new QueueReader(memory, pinned[level] as number, index, true),
    ]);
    this.#words = threadWords(memory, index);
    this.#wanted = wantedBy(memory, index);
    for (let peer = 0; peer < threads; peer++) {
      if (peer !== index) this.#peers.push({ words: threadWords(memory, peer) });
    }
    this.#payloads = payloads;
    this.#runner = new Runner(findJob, port, () => this.look());
    this.#readMessages = listen<ToThread>(
      port,
      (message) => this.#receive(message),
      // The pool sends only what it has read itself, and on a smaller stack than this.
      () => {},
    );
    this.#publishLoad();
  }

  /** Sees to it that a job will be taken, or that the pool will call when there is one. */
  look(wanted = 1): void {
    if (this.#takers >= wanted || this.#isPaused || this.#runner.isBusy) return;
    let reader = this.#fetching;
    if (reader !== undefined) {
      if (this.#takers > 0 || Atomics.load(this.#words, ThreadWord.HandOver) < HandOver.Copied) return;
      emptyContext.runInAsyncScope(this.#addTaker, this, reader.priority);
      return;
    }
    reader = this.#next();
    if (reader === undefined) {
      // The pool writes a job and then reads this word, so either it calls or the second look finds the job.
      Atomics.store(this.#words, ThreadWord.Asleep, 1);
      reader = this.#next();
      if (reader === undefined) return;
    }
    const count = Math.min(wanted, reader.ahead);
    while (this.#takers < count) emptyContext.runInAsyncScope(this.#addTaker, this, reader.priority);
  }

  #receive(message: ToThread): void {
    if (message[0] === Order.Wake) {
      this.look();
      return;
    }
    const job = this.#runner.jobs.get(message[1]);
    if (message[0] === Order.Cancel) {
      this.#runner.send([Report.Cancelling, message[1]]);
      if (this.#fetching?.id === message[1]) this.#isFetchCancelled = true;
      if (job === undefined || job.isCancelled) return;
      job.isCancelled = true;
      job.task.cancel(reviveError(message[2]));
    } else if (job !== undefined) {
      job.credit += message[2];
      job.onCredit?.();
    }
  }

  #publishLoad(): void {
    Atomics.store(this.#words, ThreadWord.Load, this.#runner.jobs.size);
    Atomics.add(this.#words, ThreadWord.Progress, 1);
  }

  readonly #resume = (): void => {
    this.#isPaused = false;
    this.look();
  };

  #pause(): void {
    if (!this.#isPaused) setTimeout(this.#resume, PAUSE_MS);
    this.#isPaused = true;
  }

  /** The queue whose job is next: by priority, then by age. */
  #next(): QueueReader | undefined {
    for (const [common, pinned] of this.#levels) {
      // Read first: the pool clears it only after it has written the whole backlog.
      const isBacklogged = common.isBacklogged || pinned.isBacklogged;
      const hasCommon = common.find();
      if (pinned.find()) return hasCommon && common.id < pinned.id ? common : pinned;
      if (hasCommon) return common;
      if (isBacklogged) return undefined;
    }
    this.#sharingSince = undefined;
    return undefined;
  }

  /**
   * A job that parks leaves its thread free at once, so the quickest thread would take a whole burst of them, and their
   * later work would all run on one core. A thread therefore gives one with fewer jobs a moment to take its share.
   */
  #shouldLeaveJob(): boolean {
    const load = this.#runner.jobs.size;
    if (load === 0) return false;
    for (const peer of this.#peers) {
      const theirs = Atomics.load(peer.words, ThreadWord.Load);
      const progress = Atomics.load(peer.words, ThreadWord.Progress);
      if (theirs === Presence.Absent || progress === peer.stuckAt || load <= theirs * 1.25) continue;
      const now = performance.now();
      this.#sharingSince ??= now;
      if (now - this.#sharingSince < (theirs === Presence.Loading ? LOADING_SHARE_MS : SHARE_MS)) return true;
      peer.stuckAt = progress;
    }
    return false;
  }

  #addTaker(rank: number): void {
    const runner = this.#runner;
    const priority = PRIORITIES[rank] as Priority;
    let hasBegun = false;
    let job: RunningJob | undefined;
    const body = (): unknown => {
      hasBegun = true;
      this.#takers--;
      const taken = this.#take(rank);
      if (taken === undefined) return undefined;
      job = new RunningJob(taken[0], task, priority);
      runner.jobs.set(job.id, job);
      this.#publishLoad();
      this.look(Math.min(this.#takers + 2, 1 + (runner.jobs.size >> 2), MOST_TAKERS));
      return runner.run(job, taken[1]);
    };
    const task = createTask(body, chooseGroup(undefined, undefined), { name: 'dispatcher job', priority });
    task.isObserved = true;
    // Unlike a callback, this runs before any other task does.
    task.onEnd(() => {
      const { ending, value } = task;
      if (!hasBegun) this.#hadNoStack(rank, value);
      if (job !== undefined) {
        const failed = ending === Ending.Cancelled ? Report.Cancelled : Report.Threw;
        runner.end(job, ending === Ending.Returned ? Report.Returned : failed, value);
        this.#publishLoad();
      }
      this.look();
    });
    task.stage();
    this.#takers++;
  }

  /** Running jobs will give their stacks back. Without any, waiting would be for ever, so the next job fails. */
  #hadNoStack(rank: number, error: unknown): void {
    this.#takers--;
    if (this.#runner.jobs.size > 0) {
      this.#pause();
    } else {
      const taken = this.#take(rank);
      if (taken !== undefined) this.#runner.sendError(taken[0], error);
    }
  }

  /** Starts the next job, if it has this priority. */
  #take(rank: number): [id: number, call: Call] | undefined {
    if (this.#isPaused || this.#runner.isBusy) return undefined;
    if (this.#isSliceSpent === undefined) {
      this.#isSliceSpent = beginSlice();
      setImmediate(() => {
        this.#isSliceSpent = undefined;
      });
    } else if (this.#isSliceSpent()) {
      this.#isPaused = true;
      setImmediate(this.#resume);
      return undefined;
    }
    if (this.#fetching !== undefined) {
      // The job may have been cancelled since it was moved here.
      this.#readMessages();
      return this.#fetching.priority === rank ? this.#takeFetched(this.#fetching) : undefined;
    }
    for (let reader = this.#next(); reader?.priority === rank; reader = this.#next()) {
      if (!reader.isPinned && this.#shouldLeaveJob()) {
        this.#pause();
        break;
      }
      if (reader.length < 0) {
        // Written first, so that the pool can end the reservation if this thread dies.
        this.#wanted[0] = reader.id;
        if (reader.reserve()) return this.#fetch(reader);
      } else {
        const text = reader.take();
        if (text !== undefined) return [this.#started(reader), fromText(text)];
      }
    }
    return undefined;
  }

  #started(reader: QueueReader): number {
    if (reader.mustAskForRefill()) this.#runner.send([Report.Refill]);
    if (reader.isTimed) this.#runner.send([Report.Started, reader.id]);
    return reader.id;
  }

  #fetch(reader: QueueReader): [number, Call] | undefined {
    const words = this.#words;
    const patience = reader.length === Fetch.Port && this.#runner.jobs.size === 0 ? IDLE_BLOCK_MS : BLOCK_MS;
    this.#fetching = reader;
    this.#isFetchCancelled = false;
    Atomics.store(words, ThreadWord.HandOver, HandOver.Blocked);
    this.#runner.send([Report.Fetch]);
    Atomics.wait(words, ThreadWord.HandOver, HandOver.Blocked, patience);
    Atomics.compareExchange(words, ThreadWord.HandOver, HandOver.Blocked, HandOver.Asked);
    while (Atomics.wait(words, ThreadWord.HandOver, HandOver.Moving) !== 'not-equal');
    return this.#takeFetched(reader);
  }

  #takeFetched(reader: QueueReader): [number, Call] | undefined {
    const answer = Atomics.load(this.#words, ThreadWord.HandOver);
    if (answer < HandOver.Copied) return undefined;
    this.#fetching = undefined;
    if (answer === HandOver.Gone) return undefined;
    // The job is started before its payload is read, so however long that takes, no other thread is sent a copy.
    const isOurs = answer === HandOver.Moved || reader.takeReserved();
    if (isOurs) this.#started(reader);
    try {
      const payload = receiveMessageOnPort(this.#payloads)?.message;
      const parcel: Parcel<Call> = payload instanceof MessagePort ? deserialize(payload) : payload;
      if (isOurs && !this.#isFetchCancelled) return [reader.id, unwrap(parcel)];
      discard(parcel);
      if (isOurs) this.#runner.send([Report.Cancelled, reader.id]);
    } catch (error) {
      if (isOurs) this.#runner.sendError(reader.id, notCloneable('The arguments of a job', error));
    }
    return undefined;
  }
}
