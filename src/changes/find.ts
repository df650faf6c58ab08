import { currentContext } from "../async/ambient.js";
import { checkName } from "../model/names.js";
import { checkChoice, checkInteger, invalidOption } from "../model/options.js";
import { type ChangeEntry, Presenter } from "./entries.js";
import { withExactKey } from "./live-row.js";
import { type ChangeRecord, toChangeRecord } from "./records.js";
import { type ChangeFilter, type Range, type Selection, select } from "./selection.js";
import type { Site } from "./site.js";
import { readTracked } from "./tracked.js";

export interface FindOptions extends ChangeFilter {
  /** For the labels. Default: that of the current context. */
  locale?: string;
  /** Default "oldest". */
  order?: "oldest" | "newest";
  /** Default 100. */
  limit?: number;
  cursor?: string;
}

export interface ChangePage {
  entries: ChangeEntry[];
  /** Undefined on the last page. */
  cursor: string | undefined;
}

const AT_ONCE = 200;

export async function* walk(
  { sql }: Site,
  selection: Selection,
  range: Partial<Range> = {},
): AsyncGenerator<ChangeRecord> {
  const { isDescending, limit = AT_ONCE } = range;
  for (let { from } = range; ; ) {
    const rows = await sql.read(selection("entry.*", { from, isDescending, limit }));
    yield* rows.map(toChangeRecord);
    if (rows.length < limit) return;
    from = String(BigInt(rows.at(-1)!.id as string) + (isDescending ? -1n : 1n));
  }
}

/** A cursor is a change's id and a place among its entries. */
export async function find(site: Site, options: FindOptions, limit: number): Promise<ChangePage> {
  const { column, cursor, order = "oldest", locale = currentContext().locale } = options;
  if (locale !== undefined) checkName(locale, "locale");
  if (cursor !== undefined && (typeof cursor !== "string" || !/^\d{1,18}\.\d{1,9}$/.test(cursor)))
    throw invalidOption("cursor", "that of a page", cursor);
  const [from, skip] = cursor?.split(".") ?? [];
  const isDescending = checkChoice(order, "order", ["oldest", "newest"]) === "newest";
  const all = await readTracked(site);
  const presenter = new Presenter(site, all, locale);
  const entries: ChangeEntry[] = [];
  const range = { from, isDescending, limit: Math.min(AT_ONCE, limit + 2) };
  for await (const record of walk(site, select(site, all, await withExactKey(site, all, options)), range)) {
    for (const [at, entry] of (await presenter.entriesOf(record)).entries()) {
      if ((record.id === from && at < Number(skip)) || (column !== undefined && entry.column !== column)) continue;
      if (entries.length === limit) return { entries, cursor: `${record.id}.${at}` };
      entries.push(entry);
    }
  }
  return { entries, cursor: undefined };
}

export function pageSize({ limit = 100 }: FindOptions): number {
  return checkInteger(limit, "limit", 1, 10_000);
}
