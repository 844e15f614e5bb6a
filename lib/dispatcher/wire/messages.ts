// What a pool and its threads say to each other.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Parcel } from './clone.js';
import type { ErrorRecord } from './error-record.js';
import type { Payload } from './payload.js';

export interface Setup {
  readonly port: MessagePort;
  readonly module: string;
  readonly index: number;
  readonly threads: number;
  readonly board: SharedArrayBuffer;
  readonly graves: SharedArrayBuffer;
}

export const enum Mode {
  Call,
  /** The first argument is an `ErrorRecord`. */
  Recover,
  /** The first argument is how many items may be sent ahead of the reader. */
  Stream,
  // In the three below the arguments are a batch of items.
  Each,
  Map,
  Reduce,
}

export type Call = [name: string, mode: Mode, args: readonly unknown[]];

/** What came of the first `done` items of a batch. In `Mode.Map` the results are each key with its values. */
export interface BatchResult {
  readonly done: number;
  readonly results: unknown[];
}

export const enum Order {
  Wake,
  Payload,
  Cancel,
  Credit,
}

export type ToThread =
  | [Order.Wake]
  /** No payload means that the job is gone. `started` means that the pool has marked it as this thread's. */
  | [Order.Payload, payload: Payload | undefined, started: boolean]
  | [Order.Cancel, id: number, reason: ErrorRecord]
  | [Order.Credit, id: number, items: number];

export const enum Report {
  Returned,
  Threw,
  Item,
  Fetch,
  /** The payload that it fetched could not be read. */
  Unreadable,
  Refill,
  /** The job has been told to unwind. */
  Cancelling,
  /** It has unwound, or the thread no longer has it. */
  Cancelled,
  Flushing,
  Flushed,
}

export type ToPool =
  /** The id of the job that the next message is about, in case that one cannot be read. */
  | number
  | [Report.Returned | Report.Threw | Report.Item, id: number, ...Parcel]
  | [Report.Unreadable, id: number, error: ErrorRecord]
  | [Report.Fetch | Report.Cancelling | Report.Cancelled, id: number]
  | [Report.Refill | Report.Flushing | Report.Flushed];

/** Handles the messages that have arrived, without waiting for the event loop. */
export function readAll<Message>(
  port: MessagePort,
  receive: (message: Message) => void,
  unreadable: (error: unknown) => void,
): void {
  for (;;) {
    let next: { message: Message } | undefined;
    try {
      next = receiveMessageOnPort(port);
    } catch (error) {
      unreadable(error);
      continue;
    }
    if (next === undefined) return;
    receive(next.message);
  }
}
