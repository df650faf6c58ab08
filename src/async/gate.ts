import { after } from "./timers.js";

interface Waiter {
  since: number;
  resolve(): void;
  reject(error: Error): void;
}

/**
 * Lets a number of callers in at a time, in order. A caller gives up only when the line has stood
 * still for `patience` ms, so a long line that moves never times out.
 */
export class Gate {
  #free: number;
  #movedAt = 0;
  #cancelCheck = (): void => {};
  readonly #line = new Set<Waiter>();
  readonly #patience: number;
  readonly #onStuck: () => Error;

  constructor(places: number, patience: number, onStuck: () => Error) {
    this.#free = places;
    this.#patience = patience;
    this.#onStuck = onStuck;
  }

  get waiting(): number {
    return this.#line.size;
  }

  enter(): Promise<void> {
    if (this.#free > 0) {
      this.#free--;
      return Promise.resolve();
    }
    if (this.#line.size === 0) this.#cancelCheck = after(this.#patience, this.#check);
    return new Promise((resolve, reject) => this.#line.add({ since: performance.now(), resolve, reject }));
  }

  leave(): void {
    const [next] = this.#line;
    if (!next) {
      this.#free++;
      return;
    }
    this.#line.delete(next);
    if (this.#line.size === 0) this.#cancelCheck();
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

  #check = (): void => {
    for (const waiter of this.#line) {
      const left = Math.max(waiter.since, this.#movedAt) + this.#patience - performance.now();
      if (left > 0) {
        this.#cancelCheck = after(left, this.#check);
        return;
      }
      this.#line.delete(waiter);
      waiter.reject(this.#onStuck());
    }
  };
}
