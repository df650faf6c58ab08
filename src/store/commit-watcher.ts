import { Loop } from "../async/loop.js";
import { HintSet } from "./hints.js";
import type { Hint } from "./store.js";

const FIRST_CHECK = 2;
// Past this age a transaction is left to the workers' polling.
const LONGEST_WATCH = 10_000;

/** Gives those of the named transactions that have ended. */
type FindEnded = (names: string[]) => Promise<[name: string, isCommitted: boolean][]>;

/** Sends the wake-ups of jobs in a caller's transaction, once the server shows that it has committed. */
export class CommitWatcher {
  readonly #findEnded: FindEnded;
  readonly #signal: (hint: Hint) => void;
  readonly #open = new Map<string, { since: number; hints: HintSet }>();
  readonly #loop = new Loop(() => this.#check());

  constructor(signal: (hint: Hint) => void, findEnded: FindEnded) {
    this.#findEnded = findEnded;
    this.#signal = signal;
  }

  watch(name: string, hints: Hint[]): void {
    if (hints.length === 0) return;
    const waiting = this.#open.get(name)?.hints ?? new HintSet();
    waiting.add(...hints);
    this.#open.set(name, { since: performance.now(), hints: waiting });
    this.#loop.runWithin(FIRST_CHECK);
  }

  async close(): Promise<void> {
    await this.#loop.stop();
    await this.#check();
  }

  async #check(): Promise<number | undefined> {
    if (this.#open.size === 0) return;
    try {
      for (const [name, isCommitted] of await this.#findEnded([...this.#open.keys()])) {
        if (isCommitted) this.#open.get(name)?.hints.take().forEach(this.#signal);
        this.#open.delete(name);
      }
    } catch {
      this.#open.clear();
    }
    let youngest = Infinity;
    for (const [name, { since }] of this.#open) {
      const age = performance.now() - since;
      if (age > LONGEST_WATCH) this.#open.delete(name);
      else youngest = Math.min(youngest, age);
    }
    return youngest === Infinity ? undefined : Math.min(Math.max(FIRST_CHECK, youngest / 4), 500);
  }
}
