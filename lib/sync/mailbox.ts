import { Outcome, type Waiter, WaitQueue } from '../task/wait-queue.js';
import { Ring } from './ring.js';

/** What a receiver or a sender gets in place of success. */
export const CLOSED = Symbol('closed');
export const EMPTY = Symbol('empty');

/** A message that was taken from a sender cannot be given back to it. */
class Senders extends WaitQueue {
  override readonly isFinal = true;
  /** When `select` last chose to send here, by its own clock. */
  chosenAt = 0;
}

/**
 * What stands behind a Channel. It is the queue of its receivers. Receivers wait only while there is no message, and
 * senders, who offer theirs, only while there is no room.
 */
export class Mailbox extends WaitQueue {
  readonly senders = new Senders();
  readonly buffer = new Ring<unknown>();
  isClosed = false;
  /** Messages that receivers were granted and may yet decline. */
  #inFlight = 0;
  /**
   * Those messages, in order of sending, from when one receiver declines until none is in flight. The others then take
   * theirs from here as they go on. Moving each up by one place would make cancelling them all take quadratic time.
   */
  #pooled: Ring<unknown> | undefined = undefined;
  /** When `select` last chose to receive here, by its own clock. */
  chosenAt = 0;

  constructor(readonly capacity: number) {
    super();
  }

  /** Whether `put` would succeed, or the mailbox is closed. */
  get canPut(): boolean {
    return this.isClosed || this.buffer.size < this.capacity || this.first !== undefined;
  }

  /** Whether `take` would not answer EMPTY. */
  get canTake(): boolean {
    return this.buffer.size > 0 || this.senders.first !== undefined || (this.isClosed && this.#inFlight === 0);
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
    if (receiver.outcome === Outcome.Granted) {
      if (declines) this.#takeBack(receiver);
      if (this.isClosed && this.#inFlight === 1) this.settleAll(Outcome.Dismissed, CLOSED);
      if (this.#pooled !== undefined && !declines) receiver.value = this.#pooled.shift();
      // From here on, a second call after a stack overflow only unlinks it.
      receiver.outcome = Outcome.Dismissed;
      if (--this.#inFlight === 0) this.#pooled = undefined;
    }
    super.leave(receiver, declines);
  }

  #handOver(message: unknown): boolean {
    const receiver = this.first;
    if (receiver === undefined) return false;
    const pooled = this.#pooled;
    pooled?.push(message);
    try {
      receiver.settle(Outcome.Granted, message);
    } catch (error) {
      if (pooled !== undefined) pooled.size--;
      throw error;
    }
    this.#inFlight++;
    return true;
  }

  /** The newest message in flight is the one that is now left over, which keeps the order of sending. */
  #takeBack(receiver: Waiter): void {
    if (this.#pooled === undefined && this.#inFlight > 1) {
      const pooled = new Ring<unknown>();
      for (let each = this.head as Waiter; pooled.size < this.#inFlight; each = each.next as Waiter) {
        if (each.outcome === Outcome.Granted) pooled.push(each.value);
      }
      this.#pooled = pooled;
    }
    const message = this.#pooled === undefined ? receiver.value : this.#pooled.pop();
    if (!this.#handOver(message)) this.buffer.unshift(message);
  }
}
