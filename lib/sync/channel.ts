import { checkInteger } from '../check.js';
import { StackfulError } from '../errors.js';
import { inspectAs } from '../inspect.js';
import { block } from '../task/block.js';
import { type Deadline, toDeadline, type WaitOptions } from '../task/deadline.js';
import { iteratorOf, PARKS } from '../task/iterate.js';
import { parkableTask, taskToPark } from '../task/outside.js';
import { AsyncReceiver } from './async-receiver.js';
import { CLOSED, EMPTY, Mailbox } from './mailbox.js';

const SEND = 'Channel.send()';
const RECEIVE = 'Channel.receive()';

function closed(consequence: string): StackfulError {
  return new StackfulError('ERR_STACKFUL_CLOSED', `The channel is closed, so ${consequence}`);
}

/** @internal */
export const notSent = (): StackfulError => closed('the message was not sent. Close it only after the last send');

declare const sending: unique symbol;

/** A message and its channel, as a case for `select`. Each time that the case is chosen, the message is sent. */
export interface Sending {
  readonly [sending]: true;
}

/** @internal */
export class SendingOf implements Sending {
  declare readonly [sending]: true;

  constructor(
    readonly mailbox: Mailbox,
    readonly value: unknown,
  ) {}
}
inspectAs(SendingOf.prototype, 'Sending', ({ value }) => ({ value }));

/** @internal Undefined for anything but a Channel. */
export let mailboxOf: (channel: unknown) => Mailbox | undefined;

/** Carries messages between tasks, in order, each to one receiver. */
export class Channel<T = unknown> implements Iterable<T>, AsyncIterable<T> {
  readonly #mailbox: Mailbox;

  /** `capacity` messages can wait in it, which may be `Infinity`. With 0, the default, a sender waits for a receiver. */
  constructor(capacity = 0) {
    if (capacity !== Number.POSITIVE_INFINITY) checkInteger('capacity', capacity, 0);
    this.#mailbox = new Mailbox(capacity);
  }

  get capacity(): number {
    return this.#mailbox.capacity;
  }

  /** How many messages wait in it. */
  get size(): number {
    return this.#mailbox.buffer.size;
  }

  get closed(): boolean {
    return this.#mailbox.isClosed;
  }

  /** Parks while there is no room. If it throws, the message was not sent. */
  send(value: T, options?: WaitOptions): void {
    const deadline = toDeadline(SEND, options);
    if (this.trySend(value)) return;
    if (block(taskToPark(SEND), SEND, this.#mailbox.senders, deadline, value) === CLOSED) throw notSent();
  }

  /** Sends if that takes no waiting. */
  trySend(value: T): boolean {
    if (this.#mailbox.isClosed) throw notSent();
    return this.#mailbox.put(value);
  }

  /** A case for `select` that sends `value`. Nothing is sent unless it is chosen. */
  sending(value: T): Sending {
    return new SendingOf(this.#mailbox, value);
  }

  /** Parks while there is no message. A closed channel gives those that it holds, and then throws. */
  receive(options?: WaitOptions): T {
    const message = this.#receive(toDeadline(RECEIVE, options));
    if (message === CLOSED) throw closed('no message is left. A for-of over the channel ends without an error');
    return message as T;
  }

  /** Receives if that takes no waiting. The message is wrapped, since it may be `undefined`. */
  tryReceive(): { value: T } | undefined {
    const message = this.#mailbox.take();
    return message === EMPTY || message === CLOSED ? undefined : { value: message as T };
  }

  /** Refuses further messages, also those of senders that are waiting. Closing twice does nothing. */
  close(): void {
    this.#mailbox.close();
  }

  /** Receives until the channel is closed and empty. Leaving the loop early leaves it open. */
  [Symbol.iterator](): IterableIterator<T> {
    return iteratorOf<T>({
      next: () => {
        const message = this.#receive(undefined);
        return message === CLOSED ? { value: undefined, done: true } : { value: message as T, done: false };
      },
    });
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new AsyncReceiver(this.#mailbox);
  }

  /** @internal */
  get [PARKS](): true {
    return true;
  }

  #receive(deadline: Deadline | undefined): unknown {
    const mailbox = this.#mailbox;
    const message = mailbox.take();
    if (message !== EMPTY) return message;
    // Only a task can stay to see whether a cancelled receiver gives a message back.
    if (mailbox.isClosed && parkableTask() === undefined) return CLOSED;
    return block(taskToPark(RECEIVE), RECEIVE, mailbox, deadline);
  }

  static {
    mailboxOf = (channel) =>
      typeof channel === 'object' && channel !== null && #mailbox in channel ? channel.#mailbox : undefined;
    inspectAs(Channel.prototype, 'Channel', (channel) => {
      const { capacity, size, closed } = channel;
      const mailbox = channel.#mailbox;
      return { capacity, size, closed, senders: mailbox.senders.countWaiting(), receivers: mailbox.countWaiting() };
    });
  }
}
