import { checkIdentifier } from "../migrations.js";

/** The quoted names of one installation's tables. With the database's name, they work in any caller's transaction. */
export class Names {
  readonly prefix: string;
  readonly job: string;
  readonly dependency: string;
  readonly jobNote: string;
  readonly keyNote: string;
  readonly remains: string;
  readonly dedup: string;
  readonly spending: string;
  readonly turn: string;
  readonly record: string;
  readonly wakeup: string;
  readonly migration: string;
  readonly #place: string;

  constructor(prefix: unknown = "aftercommit_", database?: string) {
    this.prefix = checkIdentifier(prefix, "prefix", 32);
    this.#place = database === undefined ? "" : `\`${database.replaceAll("`", "``")}\`.`;
    this.job = this.quoted("job");
    this.dependency = this.quoted("dependency");
    this.jobNote = this.quoted("job_note");
    this.keyNote = this.quoted("key_note");
    this.remains = this.quoted("remains");
    this.dedup = this.quoted("dedup");
    this.spending = this.quoted("spending");
    this.turn = this.quoted("turn");
    this.record = this.quoted("record");
    this.wakeup = this.quoted("wakeup");
    this.migration = this.quoted("migration");
  }

  quoted(name: string): string {
    return `${this.#place}\`${this.prefix}${name}\``;
  }

  /** A queue's table swings between empty and huge, so its statistics mislead and each statement names its index. */
  jobBy(index: "primary" | "job_order" | "job_lane" | "job_expiry" | "job_key"): string {
    return `${this.job} job force index (${index})`;
  }
}
