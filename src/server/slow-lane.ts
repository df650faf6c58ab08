import { type Deferred, deferred } from "../async/deferred.js";
import { Loop } from "../async/loop.js";

/** So the lane keeps the store busy for a hundredth of the time at most. */
const REST = 100;
const LONGEST_REST = 60_000;
/** The request that asks goes first. A read of SQLite would hold it up. */
const HEAD_START = 100;

/** Runs costly reads one at a time, and rests after each. */
export class SlowLane {
  readonly #tasks = new Map<string, { run(): Promise<void>; ended: Deferred<void> }>();
  readonly #loop = new Loop(() => this.#next());
  #restsUntil = 0;

  /** A task that waits already is not added again. It never rejects: whoever still wants the result asks anew. */
  add(key: string, run: () => Promise<void>): Promise<void> {
    if (!this.#tasks.has(key)) this.#tasks.set(key, { run, ended: deferred() });
    this.#loop.runWithin(Math.max(HEAD_START, this.#restsUntil - performance.now()));
    return this.#tasks.get(key)!.ended.promise;
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async #next(): Promise<number | undefined> {
    const [first] = this.#tasks;
    if (!first) return undefined;
    const startedAt = performance.now();
    if (startedAt >= this.#restsUntil) {
      const [key, { run, ended }] = first;
      await run().catch(() => {});
      this.#restsUntil = performance.now() + Math.min((performance.now() - startedAt) * REST, LONGEST_REST);
      this.#tasks.delete(key);
      ended.resolve();
    }
    return this.#restsUntil - performance.now();
  }
}
