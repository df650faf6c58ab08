import { Batcher, type BatcherOptions, type Call } from "./batcher.js";

/** One batcher for each partition of a store, so that a slow one holds up no other. */
export class Batchers<Item, Result> {
  readonly #options: BatcherOptions<Item, Result>;
  readonly #partitionOf: ((item: Item) => number) | undefined;
  readonly #batchers: Batcher<Item, Result>[] = [];

  constructor(partitionOf: ((item: Item) => number) | undefined, options: BatcherOptions<Item, Result>) {
    this.#options = options;
    this.#partitionOf = partitionOf;
  }

  add(item: Item): Promise<Result> {
    return this.#of(item).add(item);
  }

  submit(call: Call<Item, Result>): void {
    this.#of(call.item).submit(call);
  }

  async idle(): Promise<void> {
    await Promise.all(this.#batchers.map((batcher) => batcher.idle()));
  }

  #of(item: Item): Batcher<Item, Result> {
    const partition = this.#partitionOf?.(item) ?? 0;
    this.#batchers[partition] ??= new Batcher(this.#options);
    return this.#batchers[partition];
  }
}
