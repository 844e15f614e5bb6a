// What the library should do, as plain data: no stack is switched here.
//
// An actor is the main stack, a coroutine, a context, or a call of `callWithStack`. It has a list of open frames, and
// all but the running one wait in an operation. An outcome is `{ value }` or `{ error }`.

const NOT_WAITING = -1;
const UNWIND = { error: 'ForcedUnwind' };

class Actor {
  state = 'created';
  hasStarted = false;
  frames = [];
  /** Who gets control when it yields or ends, and by which operation. */
  caller;
  calledBy;
  /** Where a suspended coroutine goes on: itself, or a call inside it. */
  at;
  /** Once it is being unwound: what it will return. */
  unwinding;
  /** While it waits in a jump: how many calls of `runOnMainStack` were under way when it began to. */
  waitsAt = NOT_WAITING;
  earlierWaits = [];
  successor;
  lastJumper;
  unwindOnCollect = true;
  isDropped = false;
  isCollected = false;

  constructor(id, kind, store) {
    this.id = id;
    this.kind = kind;
    this.store = store;
    /** What a yield from here suspends. */
    this.coroutine = kind === 'coroutine' ? this : undefined;
  }
}

class Model {
  actors = [];
  /** Each entry is an actor's id, followed by what it saw. */
  log = [];
  live = 0;
  /** How many calls of `runOnMainStack` are under way. */
  borrows = 0;
  /** Actors that are not contexts and wait in a jump, oldest first. */
  guests = [];

  constructor() {
    this.main = this.running = this.add('main', { state: 'running' });
  }

  add(kind, fields) {
    const { length: id } = this.actors;
    const actor = new Actor(id, kind, this.running?.store);
    this.actors.push(Object.assign(actor, fields));
    return actor;
  }

  note(actor, text) {
    this.log.push([actor.id, text]);
  }

  refuse(code) {
    this.note(this.running, `refused ${code}`);
  }

  start(actor, first) {
    actor.state = 'running';
    actor.hasStarted = true;
    this.live++;
    this.running = actor;
    this.note(actor, `started with ${first}`);
  }

  /** The operation that `actor` waits in ends, and the actor runs. */
  complete(actor, outcome) {
    this.running = actor;
    if ('error' in outcome) this.leave(outcome);
    else this.log.push([actor.id, 'got', outcome.value]);
  }

  /** The running actor's innermost frame ends. */
  leave(outcome) {
    const actor = this.running;
    const frame = actor.frames.pop();
    const failed = 'error' in outcome;
    if (frame === undefined) {
      if (actor !== this.main) this.end(actor, outcome);
      else if (failed) this.note(actor, `uncaught ${outcome.error}`);
    } else if (frame.kind === 'finally') {
      this.note(actor, 'finally');
      actor.frames.push({ kind: 'cleanup', store: frame.store, outcome });
    } else if (frame.kind === 'borrow') {
      actor.store = frame.store;
      this.borrows--;
      this.complete(frame.borrower, outcome);
    } else {
      actor.store = frame.store;
      if (frame.kind === 'catch' && failed) this.complete(actor, { value: `caught ${outcome.error}` });
      else this.complete(actor, frame.kind === 'cleanup' && !failed ? frame.outcome : outcome);
    }
  }

  enter(kind, store) {
    const actor = this.running;
    if (kind === 'callWithStack') {
      this.start(this.add('call', { caller: actor, coroutine: actor.coroutine }), undefined);
    } else if (kind === 'runOnMainStack' && actor !== this.main) {
      this.main.frames.push({ kind: 'borrow', store: this.main.store, borrower: actor });
      this.main.store = actor.store;
      this.borrows++;
      this.running = this.main;
    } else {
      actor.frames.push({ kind, store: actor.store });
      if (kind === 'store') actor.store = store;
    }
  }

  end(actor, bodyOutcome) {
    actor.state = 'done';
    this.live--;
    const unwound = actor.unwinding && (bodyOutcome === UNWIND || 'value' in bodyOutcome);
    const outcome = unwound ? { value: actor.unwinding.value } : bodyOutcome;
    if (actor.kind === 'context' && !actor.unwinding) this.endContext(actor, outcome);
    else if (actor.kind === 'call') this.complete(actor.caller, outcome);
    else if (actor.isCollected) this.endCollected(outcome);
    else if ('error' in outcome) this.complete(actor.caller, outcome);
    else this.complete(actor.caller, { value: actor.calledBy === 'unwind' ? undefined : `done ${outcome.value}` });
  }

  endCollected(outcome) {
    this.running = this.main;
    if ('error' in outcome) this.note(this.main, 'warned');
  }

  endContext(ending, outcome) {
    const canTake = (next) => next && (next.state === 'created' ? 'value' in outcome : this.isWaiting(next));
    const named = [ending.successor, ending.lastJumper].find(canTake);
    if (named) named.lastJumper ??= ending.lastJumper;
    const next = named ?? [...this.guests, this.main].findLast((actor) => this.isWaiting(actor));
    this.arrive(next, 'error' in outcome ? outcome : { value: `${outcome.value} from ${ending.id}` });
  }

  /** Ends a coroutine and the calls inside it, and runs none of their frames. */
  takeStackAway(coroutine, innermost) {
    for (let actor = innermost; coroutine.state !== 'done'; actor = actor.caller) {
      actor.state = 'done';
      this.live--;
    }
    this.running = coroutine.caller;
  }

  isWaiting(actor) {
    return actor.waitsAt >= this.borrows;
  }

  /** Continues an actor that has not started or that waits in a jump. */
  arrive(actor, outcome) {
    if (actor.state === 'created') return this.start(actor, outcome.value);
    actor.waitsAt = actor.earlierWaits.pop();
    actor.state = 'running';
    this.guests = this.guests.filter((guest) => guest !== actor);
    this.complete(actor, outcome);
  }

  jump(target, value) {
    const actor = this.running;
    if (actor.kind === 'context' && actor.unwinding) return this.leave(UNWIND);
    if (target.state === 'done') return this.refuse('DONE');
    if (target.state !== 'created' && !this.isWaiting(target)) return this.refuse('RUNNING');
    actor.earlierWaits.push(actor.waitsAt);
    actor.waitsAt = this.borrows;
    if (actor.kind === 'context') actor.state = 'suspended';
    else if (actor !== this.main) this.guests.push(actor);
    target.lastJumper = actor;
    this.arrive(target, { value: `${value} from ${actor.id}` });
  }

  resume(coroutine, outcome, calledBy = 'resume') {
    const { state } = coroutine;
    if (state === 'running' || state === 'done') return this.refuse(state.toUpperCase());
    Object.assign(coroutine, { caller: this.running, calledBy, state: 'running' });
    if (state === 'suspended') return this.complete(coroutine.at, outcome);
    if ('value' in outcome) return this.start(coroutine, outcome.value);
    coroutine.state = 'done';
    this.leave(outcome);
  }

  unwind(actor) {
    if (actor.state === 'running') return this.refuse('RUNNING');
    if (actor.state !== 'suspended') {
      actor.state = 'done';
      return this.complete(this.running, { value: undefined });
    }
    actor.unwinding = { value: undefined };
    if (actor.kind === 'coroutine') return this.resume(actor, UNWIND, 'unwind');
    Object.assign(actor, { caller: this.running, calledBy: 'unwind' });
    this.arrive(actor, UNWIND);
  }

  /** Through the yielder of `coroutine`. */
  yield(coroutine, value) {
    if (!coroutine || coroutine !== this.running.coroutine) return this.refuse('OUTSIDE_COROUTINE');
    if (coroutine.unwinding) return this.leave(UNWIND);
    Object.assign(coroutine, { at: this.running, state: 'suspended' });
    this.complete(coroutine.caller, { value: `yielded ${value}` });
  }

  exit(coroutine, value) {
    coroutine.unwinding ??= { value };
    this.leave(UNWIND);
  }

  get garbage() {
    return this.actors.filter(({ isDropped, state }) => isDropped && state === 'suspended');
  }

  /** Frames take no operations during a collection: each returns as soon as it runs. */
  collect() {
    for (const coroutine of this.garbage) {
      coroutine.isCollected = true;
      coroutine.caller = this.main;
      if (coroutine.unwindOnCollect) this.unwind(coroutine);
      else this.takeStackAway(coroutine, coroutine.at);
      while (this.running !== this.main) this.leave({ value: 'collected' });
    }
  }
}

module.exports = { Model };
