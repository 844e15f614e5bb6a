// Waiting for the first of several channels and promises, and taking from that one alone.
import { invalidArgument, wrongType } from '../check.js';
import { withUserFrames, withWaiterFrames } from '../stack-trace.js';
import { block, throwIfInterrupted } from '../task/block.js';
import { type Deadline, toDeadline, type WaitOptions } from '../task/deadline.js';
import { implicit, parkableTask, taskToPark } from '../task/outside.js';
import { SharedWatch } from '../task/promise-watch.js';
import { type TaskRecord, tasks } from '../task/record.js';
import { deferred } from '../task/scheduler.js';
import { nextTurn } from '../task/wait.js';
import { Outcome, type Waiter, WaitQueue } from '../task/wait-queue.js';
import { type Channel, mailboxOf, notSent, type Sending, SendingOf } from './channel.js';
import { CLOSED, EMPTY, type Mailbox } from './mailbox.js';

/** What `select` returns: a union that `key` narrows. */
export type Selected<Cases> = {
  [Key in keyof Cases & (string | number)]: Cases[Key] extends infer Case
    ? Case extends Channel<infer T>
      ? { key: `${Key}`; value: T; closed: false } | { key: `${Key}`; value: undefined; closed: true }
      : { key: `${Key}`; value: Case extends Sending ? undefined : Awaited<Case>; closed: false }
    : never;
}[keyof Cases & (string | number)];

const SELECT = 'select()';

const enum Kind {
  Receive,
  Send,
  Promise,
}

/** Counts the choices made, by twos, which leaves room to place a new promise between two of them. */
const clock = { now: 0 };

/** How many calls in a row may pass over a pending promise before one lets promise jobs run, in case it has settled. */
const MAX_UNCHECKED_CALLS = 64;
/** A promise that follows another thenable settles up to this many rounds of promise jobs after it. */
const ADOPTION_ROUNDS = 3;
let uncheckedCalls = 0;

/** One case. It stands in its channel's or promise's queue for the task, and waits only for as long as the task does. */
class Case implements Waiter {
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  value: unknown = undefined;
  own: Outcome = Outcome.Waiting;
  /** The next case of the same call. */
  sibling: Case | undefined = undefined;

  constructor(
    readonly selection: Selection,
    readonly key: string,
    readonly kind: Kind,
    readonly queue: WaitQueue & { chosenAt: number | undefined },
    readonly mailbox: Mailbox | undefined,
    public offer: unknown,
  ) {}

  get outcome(): Outcome {
    const isPassedOver = this.own === Outcome.Waiting && this.selection.task?.outcome !== Outcome.Waiting;
    return isPassedOver ? Outcome.Dismissed : this.own;
  }

  set outcome(outcome: Outcome) {
    this.own = outcome;
  }

  settle(outcome: Outcome, value: unknown): void {
    const { selection } = this;
    if (selection.task?.outcome !== Outcome.Waiting) return;
    // The task returns from its wait even for a rejection, and then looks at the winner.
    selection.task.settle(outcome === Outcome.Granted ? outcome : Outcome.Dismissed, undefined);
    selection.winner = this;
    selection.isFinal = this.kind === Kind.Send;
    this.own = outcome;
    this.value = value;
  }

  /** Only a task can stay to see whether a cancelled receiver gives a message back to a closed channel. */
  isReady(canPark: boolean): boolean {
    const mailbox = this.mailbox as Mailbox;
    if (this.kind === Kind.Receive) return mailbox.canTake || (mailbox.isClosed && !canPark);
    return this.kind === Kind.Send ? mailbox.canPut : (this.queue as SharedWatch).outcome !== Outcome.Waiting;
  }

  /** Goes ahead without waiting. It must be ready. */
  perform(): void {
    const mailbox = this.mailbox as Mailbox;
    if (this.kind === Kind.Receive) {
      const message = mailbox.take();
      this.value = message === EMPTY ? CLOSED : message;
    } else if (this.kind === Kind.Promise) {
      this.own = (this.queue as SharedWatch).outcome;
      this.value = (this.queue as SharedWatch).value;
    } else if (mailbox.isClosed) {
      this.value = CLOSED;
    } else {
      mailbox.put(this.offer);
    }
  }
}

/** One call. The task parks in it as in any plain queue, which lets it hand over to the next task directly. */
class Selection extends WaitQueue {
  firstCase: Case | undefined = undefined;
  /** This case and those after it, up to `unlinked`, stand in their queues. */
  linked: Case | undefined = undefined;
  unlinked: Case | undefined = undefined;
  task: TaskRecord | undefined = undefined;
  winner: Case | undefined = undefined;
  hasPendingPromise = false;
  hasNewPromise = false;

  constructor(cases: Record<string, unknown>) {
    super();
    let last: Case | undefined;
    for (const key of Object.keys(cases)) {
      const next = this.toCase(key, cases[key]);
      if (last === undefined) this.firstCase = next;
      else last.sibling = next;
      last = next;
    }
    if (last === undefined) throw invalidArgument('"cases" must not be empty: nothing could end the wait', RangeError);
  }

  private toCase(key: string, source: unknown): Case {
    const mailbox = mailboxOf(source);
    if (mailbox !== undefined) return new Case(this, key, Kind.Receive, mailbox, mailbox, undefined);
    if (source instanceof SendingOf) {
      return new Case(this, key, Kind.Send, source.mailbox.senders, source.mailbox, source.value);
    }
    if (typeof (source as PromiseLike<unknown> | undefined)?.then !== 'function') {
      throw wrongType(`cases.${key}`, 'a Channel, the result of its sending(), or a promise', source);
    }
    const watch = SharedWatch.of(source as PromiseLike<unknown>);
    if (watch.outcome === Outcome.Waiting) {
      this.hasPendingPromise = true;
      this.hasNewPromise ||= watch.chosenAt === undefined;
    }
    // A loop that makes a new promise each time must neither starve it nor be starved by it.
    watch.chosenAt ??= clock.now - 1;
    return new Case(this, key, Kind.Promise, watch, undefined, undefined);
  }

  /** Of the cases that are ready, the one that was chosen longest ago. Those never chosen draw lots. */
  readyCase(canPark: boolean): Case | undefined {
    let best: Case | undefined;
    let ties = 1;
    for (let each = this.firstCase; each !== undefined; each = each.sibling) {
      if (!each.isReady(canPark)) continue;
      const lead = best === undefined ? 1 : (best.queue.chosenAt as number) - (each.queue.chosenAt as number);
      if (lead > 0) ties = 1;
      if (lead > 0 || (lead === 0 && Math.random() * ++ties < 1)) best = each;
    }
    return best;
  }

  /** Parks the task until a case has gone ahead. */
  wait(task: TaskRecord, deadline: Deadline | undefined): Case {
    try {
      this.linked = this.unlinked = this.firstCase;
      for (let each = this.firstCase; each !== undefined; each = this.unlinked = each.sibling) each.queue.enter(each);
      this.task = task;
      block(task, SELECT, this, deadline);
      return this.winner as Case;
    } catch (error) {
      // It may never have parked. Without a task, the cases that are left in their queues are passed over.
      this.task = undefined;
      try {
        this.unlink(false);
      } catch {
        deferred[deferred.length] = () => this.unlink(false);
      }
      throw error;
    }
  }

  override leave(task: Waiter, declines: boolean): void {
    this.unlink(declines);
    super.leave(task, declines);
  }

  /** If it throws, it can be called again. */
  private unlink(declines: boolean): void {
    for (let each = this.linked as Case; each !== this.unlinked; each = this.linked = each.sibling as Case) {
      each.queue.leave(each, declines && each === this.winner);
    }
  }
}

/** That a promise has settled shows only once its reactions have run. Returns how many rounds of them to allow. */
function roundsToAllow({ hasNewPromise }: Selection, isAnyReady: boolean, isPoll: boolean): number {
  if (isAnyReady && !hasNewPromise && (tasks.running === undefined || ++uncheckedCalls < MAX_UNCHECKED_CALLS)) return 0;
  uncheckedCalls = 0;
  if (isAnyReady) return 1;
  if (!isPoll) return 0;
  return hasNewPromise ? ADOPTION_ROUNDS : 1;
}

function choose(selection: Selection, deadline: Deadline | undefined): Case {
  let task = parkableTask();
  const isPoll = deadline?.timeout === 0;
  let ready = selection.readyCase(task !== undefined);
  let rounds = selection.hasPendingPromise ? roundsToAllow(selection, ready !== undefined, isPoll) : 0;
  if (rounds > 0 && tasks.running === undefined) task = implicit.adopt?.();
  while (rounds-- > 0 && task !== undefined) {
    block(task, SELECT, nextTurn, undefined);
    deadline?.throwIfAborted(SELECT);
    ready = selection.readyCase(true);
    if (ready !== undefined) break;
  }
  if (ready !== undefined) {
    ready.perform();
    return ready;
  }
  if (!isPoll) return selection.wait(task ?? taskToPark(SELECT), deadline);
  if (task !== undefined) throwIfInterrupted(task);
  throw withUserFrames(deadline.timedOut(SELECT));
}

/**
 * Parks until one of the cases can go ahead, and does that one alone: it receives from a channel, sends what
 * `channel.sending` was given, or takes a promise's value. With `timeout: 0` it only looks, and throws if none can.
 */
export function select<Cases extends object & Record<keyof Cases, Channel<unknown> | Sending | PromiseLike<unknown>>>(
  cases: Cases,
  options?: WaitOptions,
): Selected<Cases> {
  if (typeof cases !== 'object' || cases === null) throw wrongType('cases', 'an object', cases);
  const selection = new Selection(cases);
  // Made first, because near the stack's limit even a literal can overflow, which must not cost a message.
  const result = { key: '', value: undefined as unknown, closed: false };
  const { key, kind, queue, own, value } = choose(selection, toDeadline(SELECT, options));
  queue.chosenAt = clock.now += 2;
  if (own === Outcome.Failed) throw withWaiterFrames(value, queue, SELECT);
  if (value === CLOSED && kind === Kind.Send) throw notSent();
  result.key = key;
  if (value === CLOSED) result.closed = true;
  else result.value = value;
  return result as Selected<Cases>;
}
