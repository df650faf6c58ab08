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

  constructor(prefix: unknown = "aftercommit_", database?: string) {
    this.prefix = checkIdentifier(prefix, "prefix", 32);
    const place = database === undefined ? "" : `\`${database.replaceAll("`", "``")}\`.`;
    const quoted = (name: string): string => `${place}\`${this.prefix}${name}\``;
    this.job = quoted("job");
    this.dependency = quoted("dependency");
    this.jobNote = quoted("job_note");
    this.keyNote = quoted("key_note");
    this.remains = quoted("remains");
    this.dedup = quoted("dedup");
    this.spending = quoted("spending");
    this.turn = quoted("turn");
    this.record = quoted("record");
    this.wakeup = quoted("wakeup");
    this.migration = quoted("migration");
  }

  /** A queue's table swings between empty and huge, so its statistics mislead and each statement names its index. */
  jobBy(index: "primary" | "job_order" | "job_lane" | "job_expiry" | "job_key", alias = "job"): string {
    return `${this.job} ${alias} force index (${index})`;
  }
}
