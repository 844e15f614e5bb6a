const SMALLEST = 8;

/** A queue that also takes items back at its front. If a method throws, it has changed nothing. */
export class Ring<T> {
  size = 0;
  /** Its length is 0 or a power of two. */
  #slots: (T | undefined)[] = [];
  #start = 0;

  push(item: T): void {
    if (this.size === this.#slots.length) this.#grow();
    this.#slots[(this.#start + this.size++) & (this.#slots.length - 1)] = item;
  }

  unshift(item: T): void {
    if (this.size === this.#slots.length) this.#grow();
    this.#start = (this.#start - 1) & (this.#slots.length - 1);
    this.#slots[this.#start] = item;
    this.size++;
  }

  /** The ring must not be empty. */
  shift(): T {
    const slots = this.#slots;
    const item = slots[this.#start] as T;
    slots[this.#start] = undefined;
    this.#start = (this.#start + 1) & (slots.length - 1);
    // One burst should not cost memory for ever.
    if (--this.size === 0 && slots.length > 1024) {
      this.#slots = [];
      this.#start = 0;
    }
    return item;
  }

  /** Takes the newest item. The ring must not be empty. */
  pop(): T {
    const index = (this.#start + --this.size) & (this.#slots.length - 1);
    const item = this.#slots[index] as T;
    this.#slots[index] = undefined;
    return item;
  }

  #grow(): void {
    const old = this.#slots;
    const slots = new Array<T | undefined>(Math.max(SMALLEST, old.length * 2));
    for (let index = 0; index < old.length; index++) slots[index] = old[(this.#start + index) & (old.length - 1)];
    this.#slots = slots;
    this.#start = 0;
  }
}
