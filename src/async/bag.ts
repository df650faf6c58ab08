/**
 * An unordered set whose items remember their own place, in the field `slot` (-1 while outside). A Set that
 * every job passes through keeps its old tables alive, which doubles the time spent collecting garbage.
 */
export class Bag<Slot extends string, Item extends Record<Slot, number>> {
  readonly #slot: Slot;
  readonly #items: Item[] = [];

  constructor(slot: Slot) {
    this.#slot = slot;
  }

  get size(): number {
    return this.#items.length;
  }

  add(item: Item): void {
    this.#place(item, this.#items.push(item) - 1);
  }

  /** False if it was not here. */
  delete(item: Item): boolean {
    const index = item[this.#slot];
    if (index < 0) return false;
    const last = this.#items.pop()!;
    if (last !== item) this.#items[index] = last;
    this.#place(last, index);
    this.#place(item, -1);
    return true;
  }

  /** A copy, so the bag may change while it is gone through. */
  all(): Item[] {
    return [...this.#items];
  }

  #place(item: Record<Slot, number>, index: number): void {
    item[this.#slot] = index;
  }
}
