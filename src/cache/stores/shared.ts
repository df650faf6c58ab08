import { Batcher } from "../../async/batcher.js";
import { Loop } from "../../async/loop.js";
import { atMost } from "../../async/timers.js";
import { EVERYTHING, KIND } from "../marks.js";
import type { Breaker } from "./breaker.js";
import type { Change, Entry, Loaded, NewEntry, SharedSource, Shelf, Start } from "./source.js";

const SWEEP_EVERY = 10_000;
const BATCH = 200;
const BATCH_BYTES = 4 * 1024 * 1024;
const FLUSH_TIME = 500;

const weigh = (marks: string[], entry?: NewEntry): number =>
  1 / BATCH + marks.length / 2000 + (entry?.size ?? 0) / BATCH_BYTES;

/** Batches calls by arrival, and sweeps. */
export class Shared implements SharedSource {
  readonly #shelf: Shelf;
  readonly #breaker: Breaker;
  readonly #report: (error: unknown) => void;
  readonly #loop = new Loop(() => this.#sweep());
  readonly #reads = new Batcher<string, Entry | undefined>({
    weigh: () => 1 / BATCH,
    gather: () => this.#shelf.gather(),
    write: (ids) => this.#breaker.run(() => this.#shelf.read(ids)),
  });
  readonly #begins = new Batcher<string[], Start>({
    weigh,
    write: (marks) => this.#breaker.run(() => this.#shelf.begin(marks)),
  });
  readonly #keeps = new Batcher<Loaded, boolean>({
    weigh: ({ entry }) => weigh(entry.marks, entry),
    write: (loads) => this.#breaker.run(() => this.#shelf.keep(loads)),
  });
  /** An invalidation is always tried, and for as long as any other write. */
  readonly #changes = new Batcher<Change, number>({
    weigh: ({ marks, entry }) => weigh(marks, entry),
    write: (changes) => this.#shelf.change(changes),
  });
  #cursor: string | undefined;
  /** How often the walk must still reach the end, to have passed all that a `clear` left. */
  #urgentWalks = 0;

  constructor(shelf: Shelf, breaker: Breaker, report: (error: unknown) => void) {
    this.#shelf = shelf;
    this.#breaker = breaker;
    this.#report = report;
    shelf.sweepSoon = () => this.#loop.runWithin(20);
    this.#loop.runWithin(SWEEP_EVERY);
  }

  read: SharedSource["read"] = (id) => this.#reads.add(id);
  begin: SharedSource["begin"] = (marks) => this.#begins.add(marks);
  keep: SharedSource["keep"] = (loaded) => this.#keeps.add(loaded);
  ids: SharedSource["ids"] = (cursor) => this.#shelf.ids(cursor);
  logAfter: SharedSource["logAfter"] = (stamp) => this.#shelf.logAfter(stamp);

  async change(change: Change): Promise<number> {
    const stamp = await this.#changes.add(change);
    if (change.marks.some((mark) => mark === EVERYTHING || mark[0] === KIND.tenant)) {
      this.#urgentWalks = 2;
      this.#shelf.sweepSoon();
    }
    return stamp;
  }

  expect(): void {
    this.#loop.runWithin(1000);
  }

  close(): Promise<void> {
    return atMost(FLUSH_TIME, Promise.all([this.#loop.stop(), this.#changes.idle(), this.#keeps.idle()]));
  }

  /** An invalidated entry that nobody loads again is found by a slow walk over all of them. */
  async #sweep(): Promise<number> {
    try {
      const more = await this.#shelf.sweep();
      const { ids, cursor } = await this.#shelf.ids(this.#cursor);
      if (ids.length > 0) await this.#shelf.dropInvalid(ids);
      this.#cursor = cursor;
      if (cursor === undefined && this.#urgentWalks > 0) this.#urgentWalks--;
      return more || this.#urgentWalks > 0 ? 10 : SWEEP_EVERY;
    } catch (error) {
      this.#report(error);
      return SWEEP_EVERY;
    }
  }
}
