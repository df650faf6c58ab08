import { nextTurn } from "../../async/timers.js";
import type { Row } from "../../model/job.js";
import { groupBy, OUTER } from "../../store/batches.js";
import type { SqlAccess, Statement, Steps } from "../../store/sql-access.js";
import { idOfMark, keyMark, MARKS_KEPT_FOR, mostMarks, stampAt } from "../marks.js";
import type { Settings } from "../options.js";
import { type Note, Notes } from "./notes.js";
import {
  type Change,
  type Entry,
  type IdPage,
  type Loaded,
  lifeOf,
  localTime,
  PAGE,
  type Shelf,
  type Start,
} from "./source.js";
import { inChunks, ROWS_AT_ONCE, SqlMarks } from "./sql-marks.js";

/** Counting a cache's entries reads all of its index, so the bounds are checked this often, or after a twentieth of them. */
const COUNT_EVERY = 60_000;
const COLUMNS = ["fresh_until", "expires_at", "size", "marks", "head", "body", "since"];

export class SqlShelf implements Shelf {
  readonly gather = nextTurn;
  sweepSoon = (): void => {};
  readonly #sql: SqlAccess;
  readonly #settings: Settings;
  readonly #clock: (() => number) | undefined;
  readonly #notes: Notes;
  readonly #marks: SqlMarks;
  readonly #table: string;
  /** Since the last count, as a share of the bounds. */
  #written = 0;
  #countAt = 0;

  constructor(sql: SqlAccess, settings: Settings, clock: (() => number) | undefined) {
    this.#sql = sql;
    this.#settings = settings;
    this.#clock = clock;
    this.#notes = new Notes(sql, settings.namespace);
    this.#marks = new SqlMarks(sql, settings.namespace, this.#notes, () => this.#now);
    this.#table = sql.table("cache_entry");
  }

  logAfter: Shelf["logAfter"] = (stamp) => this.#marks.logAfter(stamp);

  async read(ids: string[]): Promise<(Entry | undefined)[]> {
    const now = this.#clock?.() ?? Date.now();
    const { valid } = await this.#check(ids, `${COLUMNS}, ${this.#now} as now`);
    const toEntry = (row: Row): Entry => ({
      marks: (row.marks as string).split(OUTER),
      head: row.head as string,
      body: row.body as string,
      size: Number(row.size),
      since: Number(row.since),
      freshUntil: localTime(Number(row.fresh_until) - Number(row.now), now),
      expiresAt: localTime(Number(row.expires_at) - Number(row.now), now),
    });
    const live = valid.filter((row) => Number(row.expires_at) > Number(row.now));
    const entries = new Map(live.map((row) => [row.id, toEntry(row)]));
    return ids.map((id) => entries.get(id));
  }

  /** A note that is stamped after a load has begun would void it, though its commit came first. */
  async begin(lists: string[][]): Promise<Start[]> {
    const isBehind = await this.#marks.settle();
    const since = await this.#marks.top();
    // A note that is still there committed during this call, unless there were too many.
    const latest = isBehind ? () => since : await this.#marks.read(lists.flat(), []);
    return lists.map((marks) => ({ since, marked: latest(marks) }));
  }

  /** A read checks the marks again, so it does no harm if one is stamped between this check and the write. */
  async keep(loads: Loaded[]): Promise<boolean[]> {
    const lists = loads.map(({ entry }) => [keyMark(entry.id), ...entry.marks]);
    const latest = await this.#latest(lists);
    const verdicts = loads.map(({ since }, at) => latest(lists[at]!) <= since);
    const valid = loads.filter((_, at) => verdicts[at]);
    if (valid.length > 0) await this.#sql.write(() => this.#put(valid));
    return verdicts;
  }

  change(changes: Change[]): Promise<number[]> {
    return this.#sql.write(() => this.#change(changes));
  }

  async ids(cursor: string | undefined): Promise<IdPage> {
    const rows = await this.#sql.read(
      (value) => `select id ${this.#from(value)} and id > ${value(cursor ?? "")} order by id limit ${PAGE}`,
    );
    const ids = rows.map(({ id }) => id as string);
    return { ids, cursor: ids[PAGE - 1] };
  }

  /** It leaves the notes aside, since a backlog of them puts every entry in doubt. */
  async dropInvalid(ids: string[]): Promise<void> {
    await this.#drop((await this.#check(ids, "marks, since", [])).invalid);
  }

  /** It also removes what has expired in caches that nobody opens any more. */
  async sweep(): Promise<boolean> {
    const isBehind = await this.#marks.settle();
    const [{ now }] = (await this.#sql.read(() => `select ${this.#now} as now`)) as [Row];
    const expired = await this.#sql.read(
      () => `select namespace, id, since from ${this.#table} where expires_at <= ${now} limit ${ROWS_AT_ONCE}`,
    );
    await this.#drop(expired, `and expires_at <= ${now}`);
    if (isBehind || expired.length === ROWS_AT_ONCE) return true;
    if (this.#written < 1 / 20 && Number(now) < this.#countAt) return false;
    this.#written = 0;
    const more = await this.#shrink(Number(now));
    this.#countAt = more ? 0 : Number(now) + COUNT_EVERY;
    return more;
  }

  async #shrink(now: number): Promise<boolean> {
    const { maxEntries, maxBytes } = this.#settings.bounds;
    const [totals] = await this.#sql.read(
      (value) => `select count(*) as count, sum(size) as bytes, min(since) as oldest ${this.#from(value)}`,
    );
    let [count, bytes] = [Number(totals!.count), Number(totals!.bytes)];
    const isOver = (): boolean => count > maxEntries || bytes > maxBytes;
    for (let round = 0; round < 100 && isOver(); round++) {
      const first = await this.#sql.read(
        (value) => `select namespace, id, since, size ${this.#from(value)} order by expires_at limit ${ROWS_AT_ONCE}`,
      );
      if (first.length === 0) return false;
      const doomed: Row[] = [];
      for (const row of first) {
        if (!isOver()) break;
        doomed.push(row);
        [count, bytes] = [count - 1, bytes - Number(row.size)];
      }
      await this.#drop(doomed);
    }
    const horizon = Math.min(stampAt(now - MARKS_KEPT_FOR), Number(totals!.oldest ?? Infinity));
    let more = true;
    for (let round = 0; round < 100 && more; round++) more = await this.#marks.forget(horizon, mostMarks(count));
    return more || isOver();
  }

  /** The marks are read after the entries, so that none which was forgotten meanwhile is missed. */
  async #check(ids: string[], columns: string, notes?: Note[]): Promise<{ valid: Row[]; invalid: Row[] }> {
    const rows = await this.#sql.read(
      (value) =>
        `select namespace, id, ${columns} ${this.#from(value)} and id in (${[...new Set(ids)].map((id) => value(id))})`,
    );
    if (rows.length === 0) return { valid: [], invalid: [] };
    const lists = rows.map(({ id, marks }) => [keyMark(id as string), ...(marks as string).split(OUTER)]);
    const latest = await this.#latest(lists, notes);
    const isValid = rows.map(({ since }, at) => latest(lists[at]!) <= Number(since));
    return { valid: rows.filter((_, at) => isValid[at]), invalid: rows.filter((_, at) => !isValid[at]) };
  }

  /** Whatever ends a note raises its mark, so the notes are read first. */
  async #latest(lists: string[][], given?: Note[]): Promise<(marks: string[]) => number> {
    const notes = given ?? (await this.#notes.pending());
    if (notes.length > 0) this.sweepSoon();
    return this.#marks.read(lists.flat(), notes);
  }

  /** It spares a row that a later load has written since it was read. */
  async #drop(rows: Row[], condition = ""): Promise<void> {
    const table = this.#table;
    for (const [namespace, some] of groupBy(rows, (row) => row.namespace as string)) {
      const newest = Math.max(...some.map(({ since }) => Number(since)));
      await this.#sql.write(function* () {
        yield (value) => `delete from ${table} where namespace = ${value(namespace)} and since <= ${newest}
          and id in (${some.map(({ id }) => value(id as string))}) ${condition}`;
      });
    }
  }

  *#change(changes: Change[]): Steps<number[]> {
    const stamps = yield* this.#marks.stamp(changes.map(({ marks }) => marks));
    const deleted = changes.flatMap(({ marks, entry }) => (entry ? [] : marks.flatMap((mark) => idOfMark(mark) ?? [])));
    for (const ids of inChunks(deleted)) {
      yield (value) => `delete ${this.#from(value)} and id in (${ids.map((id) => value(id))})`;
    }
    const sets = changes.flatMap(({ entry }, at) => (entry ? [{ entry, since: stamps[at]! }] : []));
    if (sets.length > 0) yield* this.#put(sets);
    return stamps;
  }

  *#put(loads: Loaded[]): Steps<void> {
    const { namespace, bounds } = this.#settings;
    const newest = new Map(loads.toSorted((a, b) => a.since - b.since).map((load) => [load.entry.id, load]));
    // In one order, writers do not deadlock.
    const sorted = [...newest.keys()].sort().map((id) => newest.get(id)!);
    const replace =
      this.#sql.dialect === "mysql"
        ? `on duplicate key update ${COLUMNS.map((name) => `${name} = if(values(since) >= since, values(${name}), ${name})`)}`
        : `on conflict (namespace, id) do update set ${COLUMNS.map((name) => `${name} = excluded.${name}`)}
          where excluded.since >= ${this.#table}.since`;
    yield (value) => {
      const rows = sorted.map(({ entry, since }) => {
        const times = lifeOf(entry).map((life) => `${this.#now} + ${life}`);
        return `(${value(namespace)}, ${value(entry.id)}, ${times}, ${entry.size}, ${value(entry.marks.join(OUTER))},
          ${value(entry.head)}, ${value(entry.body)}, ${since})`;
      });
      return `insert into ${this.#table} (namespace, id, ${COLUMNS}) values ${rows} ${replace}`;
    };
    for (const { entry } of sorted) this.#written += Math.max(1 / bounds.maxEntries, entry.size / bounds.maxBytes);
    if (this.#written >= 1 / 20) this.sweepSoon();
  }

  get #now(): string {
    return this.#clock ? String(Math.floor(this.#clock())) : this.#sql.clock;
  }

  readonly #from: Statement = (value) => `from ${this.#table} where namespace = ${value(this.#settings.namespace)}`;
}
