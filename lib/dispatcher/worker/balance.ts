// A job that parks leaves its thread free at once, so the quickest thread would take a whole burst of them, and their
// later work would all run on one core. A thread therefore gives one with fewer jobs a moment to take its share.
import { type Board, Presence, ThreadWord } from '../wire/board.js';

const PATIENCE_MS = 5;
/** For a thread that is loading the module for the first time. */
const LOADING_PATIENCE_MS = 250;

export class Balance {
  readonly #own: Int32Array;
  /** `stuckAt` is the beat at which it last let this thread wait in vain. */
  readonly #peers: { words: Int32Array; stuckAt: number | undefined }[];
  #waitingSince: number | undefined;

  constructor(board: Board, index: number) {
    this.#own = board.threadWords[index] as Int32Array;
    this.#peers = board.threadWords.filter((_, at) => at !== index).map((words) => ({ words, stuckAt: undefined }));
  }

  publish(load: number): void {
    Atomics.store(this.#own, ThreadWord.Load, load);
    Atomics.add(this.#own, ThreadWord.Beat, 1);
  }

  /** No job is waiting for any thread. */
  rest(): void {
    this.#waitingSince = undefined;
  }

  shouldLeaveJob(load: number): boolean {
    if (load === 0) return false;
    for (const peer of this.#peers) {
      const theirs = Atomics.load(peer.words, ThreadWord.Load);
      const beat = Atomics.load(peer.words, ThreadWord.Beat);
      if (theirs === Presence.Absent || beat === peer.stuckAt || load <= theirs * 1.25) continue;
      const now = performance.now();
      this.#waitingSince ??= now;
      if (now - this.#waitingSince < (theirs === Presence.Loading ? LOADING_PATIENCE_MS : PATIENCE_MS)) return true;
      peer.stuckAt = beat;
    }
    return false;
  }
}
