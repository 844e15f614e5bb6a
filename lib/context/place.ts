import { borrowed } from './main-stack.js';
import { type Routine, State } from './routine.js';
import { mainStrand, Signal, type Strand, thread, transfer } from './strand.js';

const NOT_WAITING = -1;

/** What stands behind a Context: the main stack, the stack of a coroutine, or one that the Context owns. */
export class Place {
  /** The Context. A place that it owns lets go of it while waiting, so that it can be collected. */
  handle: object | undefined = undefined;
  /** While it waits in `jump`: how many calls of `runOnMainStack` were under way when it began to. */
  #waitsAt = NOT_WAITING;

  constructor(
    readonly routine: Routine | undefined,
    public strand: Strand,
    readonly owned: boolean,
  ) {}

  static get current(): Place {
    const { strand } = thread;
    const { routine } = strand;
    if (routine === undefined || strand.isMain) return mainPlace;
    if (routine.self instanceof Place) return routine.self;
    let place = guests.get(routine);
    if (place === undefined) {
      place = new Place(routine, strand, false);
      guests.set(routine, place);
    }
    return place;
  }

  /** Stops the running place from looking as if it still waited, before `leave` has returned to it. */
  static noteArrival(): void {
    const { routine, isMain } = thread.strand;
    const place =
      routine === undefined || isMain || routine.self instanceof Place ? Place.current : guests.get(routine);
    if (!place?.isWaiting) return;
    place.stopWaiting();
    if (routine) routine.state = State.Running;
  }

  /**
   * A place that is sure to be waiting while an owned one runs. Following who resumed whom from the main stack always
   * ends at one.
   */
  static get lastResort(): Place {
    return mainPlace.isWaiting ? mainPlace : ([...waitingGuests].findLast((place) => place.isWaiting) as Place);
  }

  /** One that waited before `runOnMainStack` was called could return to the main stack, which is busy with that. */
  get isWaiting(): boolean {
    return this.#waitsAt >= borrowed.depth;
  }

  /** Leaves this place, the current one, for `to`, with `thread.value` set. */
  leave(to: Strand): void {
    const before = this.#waitsAt;
    const { strand } = this;
    const own = this.owned ? this.routine : undefined;
    const isGuest = !this.owned && this !== mainPlace;
    if (isGuest) waitingGuests.add(this);
    if (own) own.state = State.Suspended;
    this.#waitsAt = borrowed.depth;
    // Another strand may be standing in for the main stack.
    this.strand = thread.strand;
    try {
      transfer(to, Signal.Value);
    } finally {
      this.#waitsAt = before;
      this.strand = strand;
      if (own) own.state = State.Running;
      if (isGuest) waitingGuests.delete(this);
    }
  }

  /** For a place whose frames were dropped while it waited. */
  stopWaiting(): void {
    this.#waitsAt = NOT_WAITING;
  }
}

const mainPlace = new Place(undefined, mainStrand, false);
const guests = new WeakMap<Routine, Place>();
const waitingGuests = new Set<Place>();
