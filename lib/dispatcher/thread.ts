// One place in a pool, and the worker that fills it just now.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import {
  MessageChannel,
  type MessagePort,
  type TransferListItem,
  threadId,
  Worker,
  type WorkerOptions,
} from 'node:worker_threads';
import { StackfulError } from '../errors.js';
import type { Parcel } from './clone.js';
import { type ErrorRecord, listen, Order, type Setup, type ToPool, type ToThread } from './protocol.js';
import { HandOver, Presence, ThreadWord, threadWords, wantedBy } from './queue.js';
import { markDead, threadTable } from './shared-memory.js';
import type { ThreadStats } from './types.js';

export interface WorkerConfig {
  readonly file: string;
  readonly module: string;
  readonly options: WorkerOptions;
  readonly workerData: Parcel;
}

export interface Exit {
  readonly code: number | undefined;
  /** What killed it, if that was an error. */
  readonly error: unknown;
  /** False if it was terminated from outside. */
  readonly hasQuit: boolean;
}

export interface ThreadEvents {
  message(thread: Thread, message: ToPool): void;
  unreadable(thread: Thread, error: unknown): void;
  /** Comes once for each worker, after every message that it sent. */
  exited(thread: Thread, exit: Exit): void;
}

export function findWorkerFile(): string {
  // An ES module bundle has no `__dirname`.
  const file = join(typeof __dirname === 'string' ? __dirname : '', 'dispatcher-worker.js');
  if (typeof __dirname === 'string' && existsSync(file)) return file;
  throw new StackfulError(
    'ERR_STACKFUL_UNSUPPORTED_RUNTIME',
    `The dispatcher cannot find the file that its threads run, ${file}. If the application is bundled, mark ` +
      '"stackful" as external in the bundler, and install it beside the bundle',
  );
}

export class Thread {
  readonly counts: ThreadStats = { queued: 0, running: 0, finished: 0, failed: 0 };
  readonly words: Int32Array;
  readonly wanted: Float64Array;
  isVacant = true;
  isStopping = false;
  /** Whether the present worker has started a job. */
  hasWorked = false;
  /** How many workers in a row have quit before they started a job. */
  falseStarts = 0;
  isFlushing = false;
  /** What its next message is about, in case that cannot be read. */
  subject = 0;
  outline: ErrorRecord | undefined = undefined;
  reopenTimer: NodeJS.Timeout | undefined = undefined;
  /** Handles the messages that have arrived. */
  readMessages = (): void => {};
  #worker: Worker | undefined;
  #port: MessagePort | undefined;
  #payloads: MessagePort | undefined;
  #error: unknown;
  #exited: Promise<void> | undefined;

  constructor(
    readonly index: number,
    readonly threads: number,
    readonly memory: SharedArrayBuffer,
    readonly events: ThreadEvents,
  ) {
    this.words = threadWords(memory, index);
    this.wanted = wantedBy(memory, index);
    Atomics.store(this.words, ThreadWord.Load, Presence.Loading);
  }

  /** A worker that cannot be created is reported as one that has exited, and the error is returned. */
  start({ file, module, options, workerData }: WorkerConfig): unknown {
    this.isVacant = this.isStopping = this.hasWorked = false;
    let worker: Worker;
    try {
      worker = new Worker(file, { ...options, workerData: workerData.value });
    } catch (error) {
      this.#error = error;
      this.#exited = Promise.resolve().then(() => this.#vacate(undefined));
      return error;
    }
    const { index, threads, memory, events } = this;
    const [messages, payloads] = [new MessageChannel(), new MessageChannel()];
    const setup: Setup = {
      module,
      index,
      threads,
      memory,
      port: messages.port2,
      payloads: payloads.port2,
      threadTable: threadTable(),
      parentId: threadId,
      workerData: workerData.handles.length > 0 ? workerData : undefined,
    };
    worker.postMessage(setup, [setup.port, setup.payloads]);
    this.#worker = worker;
    this.#port = messages.port1;
    this.#payloads = payloads.port1;
    this.readMessages = listen<ToPool>(
      messages.port1,
      (message) => events.message(this, message),
      (error) => events.unreadable(this, error),
    );
    messages.port1.unref();
    worker.unref();
    worker.on('error', (error) => {
      this.#error ??= error;
    });
    const id = worker.threadId;
    this.#exited = new Promise<number>((resolve) => worker.once('exit', resolve)).then((code) => {
      markDead(id);
      this.#vacate(code);
    });
    return undefined;
  }

  /** Whether it is worth sending anything to. */
  get isAlive(): boolean {
    return !this.isVacant && !this.isStopping && Atomics.load(this.words, ThreadWord.Quitting) === 0;
  }

  send(message: ToThread): void {
    this.#port?.postMessage(message);
  }

  wake(): void {
    if (Atomics.compareExchange(this.words, ThreadWord.Asleep, 1, 0) === 1) this.send([Order.Wake]);
  }

  sendPayload(payload: unknown, transfer: TransferListItem[]): void {
    this.#payloads?.postMessage(payload, transfer);
  }

  /** Answers its request for a payload. */
  answer(answer: HandOver): void {
    if (Atomics.exchange(this.words, ThreadWord.HandOver, answer) === HandOver.Asked) this.send([Order.Wake]);
    else Atomics.notify(this.words, ThreadWord.HandOver);
  }

  /** `cause` is reported as what killed it. */
  stop(cause?: Error): Promise<void> | undefined {
    if (!this.isVacant) this.#error ??= cause;
    this.isStopping = true;
    this.#worker?.terminate();
    return this.#exited;
  }

  #vacate(code: number | undefined): void {
    this.isStopping = true;
    this.readMessages();
    this.#port?.close();
    this.#payloads?.close();
    const error = this.#error;
    this.#worker = this.#port = this.#payloads = this.#error = undefined;
    this.isVacant = true;
    clearTimeout(this.reopenTimer);
    Atomics.store(this.words, ThreadWord.Load, Presence.Absent);
    Atomics.store(this.words, ThreadWord.HandOver, HandOver.None);
    // Terminating gives the code 1, or 0 if the worker had not begun to run.
    const hasQuit =
      Atomics.exchange(this.words, ThreadWord.Quitting, 0) === 1 || error !== undefined || (code ?? 0) > 1;
    this.events.exited(this, { code, error, hasQuit });
  }
}
