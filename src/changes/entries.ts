import type { Label } from "./declaration.js";
import { type ChangeRecord, keyOf, toChangeRecord } from "./records.js";
import { type RowKey, refOf } from "./rows.js";
import type { Site } from "./site.js";
import type { Tracked } from "./tracked.js";
import type { Operation } from "./triggers.js";
import { LETTERS, toKeyValue, toValue, typeOf, type ValueType } from "./values.js";

/** What happened to one column of one row. */
export interface ChangeEntry {
  /** The entries of one change to one row share it. */
  id: string;
  table: string;
  key: RowKey;
  operation: Operation;
  /** Undefined where a row came or went without a value in any tracked column. */
  column: string | undefined;
  from: unknown;
  to: unknown;
  /** Undefined for a null. */
  fromType: ValueType | undefined;
  toType: ValueType | undefined;
  user: string | undefined;
  tenant: string | undefined;
  at: Date;
  /** On PostgreSQL. */
  transaction: string | undefined;
  tableLabel: string;
  columnLabel: string | undefined;
  /** What the row was called at the time. */
  name: string | undefined;
  /** For a foreign key: what the rows that it pointed to were called at the time. */
  fromName: string | undefined;
  toName: string | undefined;
}

/** "de-CH" falls back to "de", then to another German, then to the first that was declared. */
function translate(label: Label | undefined, locale = ""): string | undefined {
  if (typeof label !== "object") return label;
  const normal = (tag: string): string => tag.toLowerCase().replaceAll("_", "-");
  const texts = Object.entries(label).map(([tag, text]) => [normal(tag), text] as const);
  const parts = normal(locale).split("-");
  const exact = parts.map((_, cut) => texts.find(([tag]) => tag === parts.slice(0, parts.length - cut).join("-")));
  return (exact.find(Boolean) ?? texts.find(([tag]) => tag.split("-")[0] === parts[0]) ?? texts[0])?.[1];
}

/** Makes the entries of one page. */
export class Presenter {
  readonly #site: Site;
  readonly #all: Map<string, Tracked>;
  readonly #locale: string | undefined;
  readonly #lastNames = new Map<string, string | undefined>();

  constructor(site: Site, all: Map<string, Tracked>, locale: string | undefined) {
    this.#site = site;
    this.#all = all;
    this.#locale = locale;
  }

  async entriesOf(record: ChangeRecord): Promise<ChangeEntry[]> {
    const { id, table, operation, user, tenant, transaction, name, changed } = record;
    const tracked = this.#all.get(table);
    const entries: ChangeEntry[] = [];
    for (const [column, ...values] of changed.length > 0 ? changed : [[undefined, null, null] as const]) {
      const { label, target, isMasked } = tracked?.columns.find((one) => one.name === column) ?? {};
      // The mask may be newer than the change.
      const [from, to] = values.map((value) => (isMasked && value !== null ? LETTERS.masked : value)) as typeof values;
      const names = isMasked ? undefined : record.names.get(column!);
      entries.push({
        id,
        table,
        key: keyOf(record, toKeyValue) as RowKey,
        operation,
        column,
        from: toValue(from),
        to: toValue(to),
        fromType: from === null ? undefined : typeOf(from),
        toType: to === null ? undefined : typeOf(to),
        user,
        tenant,
        at: new Date(record.at),
        transaction,
        tableLabel: translate(tracked?.label, this.#locale) ?? table,
        columnLabel: translate(label, this.#locale) ?? column,
        name,
        fromName: names?.[0] ?? (names && target && from !== null ? await this.#lastName(target, from) : undefined),
        toName: names?.[1],
      });
    }
    return entries;
  }

  /** In a cascade the row that was pointed to is gone before the trigger runs. Its own deletion has its name. */
  async #lastName(table: string, key: string): Promise<string | undefined> {
    const { sql } = this.#site;
    const ref = refOf(this.#site, table, [key.slice(1)]);
    if (!this.#lastNames.has(ref)) {
      const [row] = await sql.read(
        (value) =>
          `select * from ${sql.table("change")} where row_ref = ${value(ref)} and operation = 'delete' order by id desc limit 1`,
      );
      this.#lastNames.set(ref, row && toChangeRecord(row).name);
    }
    return this.#lastNames.get(ref);
  }
}
