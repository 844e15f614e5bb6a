// One worker, from its start to its exit. Piscina runs it; jobs reach it through the board and a port of its own.
import { join } from 'node:path';
import { MessageChannel, type ResourceLimits, type TransferListItem } from 'node:worker_threads';
import Piscina from 'piscina';
import { ignore } from '../../task/record.js';
import { bury, graves } from '../shared/graves.js';
import { readAll, type Setup, type ToPool, type ToThread } from '../wire/messages.js';

export interface Death {
  readonly exitCode: number | undefined;
  /** What killed it, if it was an error. */
  readonly error: unknown;
}

export interface LifeEvents {
  message(message: ToPool): void;
  unreadable(error: unknown): void;
  /** Comes once, after every message that the worker sent. */
  died(death: Death): void;
}

export class WorkerLife {
  isDead = false;
  readonly #channel = new MessageChannel();
  readonly #events: LifeEvents;
  readonly #exited: Promise<void>;
  #piscina: Piscina | undefined;
  #error: unknown;

  constructor(setup: Omit<Setup, 'port' | 'graves'>, resourceLimits: ResourceLimits, events: LifeEvents) {
    this.#events = events;
    this.#channel.port1.on('message', events.message).on('messageerror', events.unreadable).unref();
    this.#exited = new Promise<number>((resolve) => this.#start(setup, resourceLimits, resolve)).then(
      (exitCode) => this.#end({ exitCode, error: this.#error }),
      (error) => this.#end({ exitCode: undefined, error }),
    );
  }

  send(message: ToThread, transfer?: TransferListItem[]): void {
    this.#channel.port1.postMessage(message, transfer);
  }

  stop(): Promise<void> {
    this.#piscina?.destroy();
    return this.#exited;
  }

  #start(setup: Omit<Setup, 'port' | 'graves'>, resourceLimits: ResourceLimits, exited: (code: number) => void): void {
    // A Piscina for each worker, with no minimum, starts no replacement behind the pool's back.
    const piscina = new Piscina({
      filename: join(__dirname, 'dispatcher-worker.js'),
      name: 'attach',
      minThreads: 0,
      maxThreads: 1,
      idleTimeout: Number.POSITIVE_INFINITY,
      atomics: 'disabled',
      recordTiming: false,
      resourceLimits,
    });
    this.#piscina = piscina.on('error', ignore);
    const port = this.#channel.port2;
    // Attaching fails only with its worker, whose exit is what gets reported.
    piscina.run({ ...setup, port, graves: graves() } satisfies Setup, { transferList: [port] }).catch(ignore);
    const worker = piscina.threads[0] as (typeof piscina.threads)[number];
    const { threadId } = worker;
    worker.on('error', (error) => {
      this.#error ??= error;
    });
    worker.once('exit', (code) => {
      bury(threadId);
      exited(code);
    });
  }

  #end(death: Death): void {
    const { port1 } = this.#channel;
    this.isDead = true;
    readAll(port1, this.#events.message, this.#events.unreadable);
    port1.close();
    this.#piscina?.destroy();
    this.#events.died(death);
  }
}
