import type { MessagePort } from 'node:worker_threads';
import { notCloneable, withTravellers } from '../wire/clone.js';
import { recordError } from '../wire/error-record.js';
import { Report, type ToPool } from '../wire/messages.js';

/** Everything is sent at once: the next job may hold the thread for long, or kill it. */
export class Outbox {
  #flushes = 0;

  constructor(readonly port: MessagePort) {}

  send(message: ToPool): void {
    this.port.postMessage(message);
  }

  /** Throws if the value cannot be cloned. */
  value(kind: Report.Returned | Report.Item, id: number, name: string, value: unknown): void {
    try {
      if (typeof value !== 'object' || value === null) {
        this.send([kind, id, value]);
      } else {
        this.send(id);
        withTravellers((travellers) => this.send([kind, id, value, travellers]));
      }
    } catch (error) {
      throw notCloneable(`${kind === Report.Item ? 'An item' : 'The result'} of job "${name}"`, error);
    }
  }

  threw(id: number, error: unknown): void {
    this.send(id);
    this.send([Report.Threw, id, recordError(error)]);
  }

  /** A worker's console output is lost if the process ends first, so the pool stays busy until it is out. */
  keepOutput(): void {
    this.#keep(process.stdout);
    this.#keep(process.stderr);
  }

  #keep(stream: NodeJS.WriteStream): void {
    if (stream.writableLength === 0 || !stream.writable) return;
    if (this.#flushes++ === 0) this.send([Report.Flushing]);
    stream.write('', () => {
      if (--this.#flushes === 0) this.send([Report.Flushed]);
    });
  }
}
