import { checkIdentifier } from "../migrations.js";

/** The quoted names of one installation's tables. */
export class Names {
  readonly prefix: string;
  readonly job: string;
  readonly record: string;
  readonly migration: string;

  constructor(prefix: unknown = "aftercommit_") {
    this.prefix = checkIdentifier(prefix, "prefix", 32);
    this.job = this.quoted("job");
    this.record = this.quoted("record");
    this.migration = this.quoted("migration");
  }

  quoted(name: string): string {
    return `"${this.prefix}${name}"`;
  }
}
