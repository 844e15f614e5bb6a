import { FinalQueue, Outcome, type Waiter, WaitQueue } from '../task/wait-queue.js';
import { Ring } from './ring.js';

/** What a receiver or a sender gets in place of success. */
export const CLOSED = Symbol('closed');
export const EMPTY = Symbol('empty');

/**
 * What stands behind a Channel. It is the queue of its receivers. Receivers wait only while there is no message, and
 * senders, who offer theirs, only while there is no room.
 */
export class Mailbox extends WaitQueue {
  readonly senders = new FinalQueue();
  readonly buffer = new Ring<unknown>();
  isClosed = false;
  /** Messages that receivers were granted and may yet decline. */
  #inFlight = 0;

  constructor(readonly capacity: number) {
    super();
  }

  /** The mailbox must be open. */
  put(message: unknown): boolean {
    if (this.#handOver(message)) return true;
    if (this.buffer.size >= this.capacity) return false;
    this.buffer.push(message);
    return true;
  }

  /** The next message, or EMPTY if it takes waiting to know, or CLOSED. */
  take(): unknown {
    const { buffer } = this;
    const sender = buffer.size <= this.capacity ? this.senders.first : undefined;
    if (sender === undefined) {
      if (buffer.size > 0) return buffer.shift();
      return this.isClosed && this.#inFlight === 0 ? CLOSED : EMPTY;
    }
    if (buffer.size === 0) {
      sender.settle(Outcome.Granted, undefined);
      return sender.offer;
    }
    // Each of these calls may overflow the stack. The order leaves every message in one place if one does.
    buffer.push(sender.offer);
    try {
      sender.settle(Outcome.Granted, undefined);
    } catch (error) {
      buffer.size--;
      throw error;
    }
    return buffer.shift();
  }

  close(): void {
    this.senders.settleAll(Outcome.Dismissed, CLOSED);
    if (this.#inFlight === 0) this.settleAll(Outcome.Dismissed, CLOSED);
    this.isClosed = true;
  }

  override leave(receiver: Waiter, declines: boolean): void {
    if (declines) this.#passOn(receiver);
    const wasGranted = receiver.outcome === Outcome.Granted;
    if (this.isClosed && wasGranted && this.#inFlight === 1) this.settleAll(Outcome.Dismissed, CLOSED);
    super.leave(receiver, declines);
    if (wasGranted) this.#inFlight--;
  }

  #handOver(message: unknown): boolean {
    const receiver = this.first;
    if (receiver === undefined) return false;
    receiver.settle(Outcome.Granted, message);
    this.#inFlight++;
    return true;
  }

  /** Later receivers that have not gone on yet each move up by one message, which keeps the order of sending. */
  #passOn(receiver: Waiter): void {
    let message = receiver.value;
    let others = this.#inFlight - 1;
    for (let later = receiver.next; others > 0 && later !== undefined; later = later.next) {
      if (later.outcome === Outcome.Waiting) break;
      if (later.outcome !== Outcome.Granted) continue;
      [message, later.value] = [later.value, message];
      others--;
    }
    if (!this.#handOver(message)) this.buffer.unshift(message);
  }
}
