import { AftercommitError, hasCode, isTransient, messageOf } from "../model/errors.js";
import { nextTurn } from "./timers.js";

export interface Call<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

export interface BatcherOptions<Item, Result> {
  /** Writes the items atomically, and gives one result for each. */
  write(items: Item[]): Promise<Result[]>;
  /** The share of one write that an item takes. A write is full at 1. */
  weigh(item: Item): number;
  /** Items with the same key never share a write. */
  key?(item: Item): string;
  /** The wait in which calls gather, such as those that the last write released. Default: a turn of the event loop. */
  gather?(): Promise<void>;
}

/** Group commit: calls that arrive while a write is in flight share the next one. */
export class Batcher<Item, Result> {
  readonly #options: BatcherOptions<Item, Result>;
  #waiting: Call<Item, Result>[] = [];
  #flushing: Promise<void> | undefined;

  constructor(options: BatcherOptions<Item, Result>) {
    this.#options = options;
  }

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => this.submit({ item, resolve, reject }));
  }

  /** For the hot path, where a promise for each item costs too much. The call's methods must not throw. */
  submit(call: Call<Item, Result>): void {
    this.#waiting.push(call);
    this.#flushing ??= this.#flush();
  }

  async idle(): Promise<void> {
    await this.#flushing;
  }

  async #flush(): Promise<void> {
    const { gather = nextTurn } = this.#options;
    for (await gather(); this.#waiting.length > 0; await gather()) {
      await this.#write(this.#takeBatch());
    }
    this.#flushing = undefined;
  }

  #takeBatch(): Call<Item, Result>[] {
    const { weigh, key } = this.#options;
    const keys = new Set<string>();
    let count = 0;
    for (let weight = 0; weight < 1 && count < this.#waiting.length; count++) {
      const { item } = this.#waiting[count]!;
      if (key && keys.add(key(item)).size === count) break;
      weight += weigh(item);
    }
    return this.#waiting.splice(0, count);
  }

  async #write(calls: Call<Item, Result>[]): Promise<void> {
    const backlog = this.#waiting.length;
    try {
      const results = await this.#options.write(calls.map((call) => call.item));
      for (let index = 0; index < calls.length; index++) calls[index]!.resolve(results[index]!);
    } catch (error) {
      if (calls.length > 1 && hasCode(error, "STORE_ERROR")) {
        // The store refused some row. Halving finds it, and lets the others through.
        await this.#write(calls.splice(0, calls.length >> 1));
        return this.#write(calls);
      }
      for (const call of calls) call.reject(error);
      // Those who waited through the whole failure would otherwise wait once more for each write ahead.
      if (isTransient(error)) for (const call of this.#waiting.splice(0, backlog)) call.reject(unsent(error));
    }
  }
}

function unsent(error: unknown): unknown {
  if (!hasCode(error, "OUTCOME_UNKNOWN")) return error;
  const message = `The store stopped answering (${messageOf(error.cause)}). This write was not sent; try it again.`;
  return new AftercommitError("STORE_UNAVAILABLE", message, { cause: error.cause });
}
