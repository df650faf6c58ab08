import { type Deferred, deferred } from "./deferred.js";
import { after } from "./timers.js";

/**
 * Lets a number of callers in at a time, in order. A caller gives up only when the line has stood
 * still for `patience` ms, so a long line that moves never times out.
 */
export class Gate {
  #free: number;
  #movedAt = 0;
  readonly #line = new Set<Deferred<void>>();
  readonly #patience: number;
  readonly #onStuck: () => Error;

  constructor(places: number, patience: number, onStuck: () => Error) {
    this.#free = places;
    this.#patience = patience;
    this.#onStuck = onStuck;
  }

  async enter(): Promise<void> {
    if (this.#free > 0) {
      this.#free--;
      return;
    }
    const turn = deferred();
    const check = (): void => {
      const stillFor = performance.now() - this.#movedAt;
      if (stillFor < this.#patience) cancel = after(this.#patience - stillFor, check);
      else if (this.#line.delete(turn)) turn.reject(this.#onStuck());
    };
    let cancel = after(this.#patience, check);
    this.#line.add(turn);
    await turn.promise;
    cancel();
  }

  leave(): void {
    const [next] = this.#line;
    if (!next) {
      this.#free++;
      return;
    }
    this.#line.delete(next);
    this.#movedAt = performance.now();
    next.resolve();
  }

  async run<Value>(work: () => Value | Promise<Value>): Promise<Value> {
    await this.enter();
    try {
      return await work();
    } finally {
      this.leave();
    }
  }
}
