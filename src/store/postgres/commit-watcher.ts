import { Loop } from "../../async/loop.js";
import { HintSet } from "../hints.js";
import type { Hint } from "../store.js";
import type { Database } from "./database.js";

const FIRST_CHECK = 2;
// Past this age a transaction is left to the workers' polling.
const LONGEST_WATCH = 10_000;

/** Sends the wake-ups of jobs in a caller's transaction, once the server shows that it has committed. */
export class CommitWatcher {
  readonly #db: Database;
  readonly #signal: (hint: Hint) => void;
  readonly #open = new Map<string, { since: number; hints: HintSet }>();
  readonly #loop = new Loop(() => this.#check());

  constructor(db: Database, signal: (hint: Hint) => void) {
    this.#db = db;
    this.#signal = signal;
  }

  watch(xact: string, hints: Hint[]): void {
    if (hints.length === 0) return;
    const waiting = this.#open.get(xact)?.hints ?? new HintSet();
    waiting.add(...hints);
    this.#open.set(xact, { since: performance.now(), hints: waiting });
    this.#loop.runWithin(FIRST_CHECK);
  }

  async close(): Promise<void> {
    await this.#loop.stop();
    await this.#check();
  }

  async #check(): Promise<number | undefined> {
    if (this.#open.size === 0) return;
    try {
      const ended = await this.#db.read(
        `select xact::text, status from unnest($1::xid8[]) xact, pg_xact_status(xact) status
        where status is distinct from 'in progress'`,
        [[...this.#open.keys()]],
      );
      for (const { xact, status } of ended) {
        if (status === "committed")
          this.#open
            .get(xact as string)
            ?.hints.take()
            .forEach(this.#signal);
        this.#open.delete(xact as string);
      }
    } catch {
      this.#open.clear();
    }
    let youngest = Infinity;
    for (const [xact, { since }] of this.#open) {
      const age = performance.now() - since;
      if (age > LONGEST_WATCH) this.#open.delete(xact);
      else youngest = Math.min(youngest, age);
    }
    return youngest === Infinity ? undefined : Math.min(Math.max(FIRST_CHECK, youngest / 4), 500);
  }
}
