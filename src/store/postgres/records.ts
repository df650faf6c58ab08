import { firstVersion } from "../layout.js";
import { toRecord } from "../sql-rows.js";
import type { RecordKind, RecordWrite, StoredRecord } from "../store.js";
import type { Database } from "./database.js";
import { enqueueColumns } from "./enqueue.js";
import type { Names } from "./names.js";
import { clock, Parameters } from "./routine.js";

const NOW = clock("$1::bigint");

export async function readRecords(db: Database, kind: RecordKind, name: string | undefined): Promise<StoredRecord[]> {
  const rows = await db.read(
    `select name, value, version, updated_at from ${db.names.record}
    where kind = $2 and ($3::text is null or name = $3) and (expires_at is null or expires_at > ${NOW}) order by name`,
    [db.now(), kind, name ?? null],
  );
  return rows.map(toRecord);
}

/** The statement gives one row, also if there is no record. */
export function recordStatement({ record }: Names, kind: RecordKind, name: string, known: number): [string, unknown[]] {
  return [
    `select max(version)::text as version, max(value) filter (where version <> $1::text::bigint) as value
    from ${record} where kind = $2 and name = $3`,
    [String(known), kind, name],
  ];
}

export async function writeRecord(db: Database, write: RecordWrite): Promise<boolean> {
  const { kind, name, value, version, ttl, lanes = false, jobs = [] } = write;
  const { record } = db.names;
  const params = new Parameters();
  [db.now(), kind, name, version ?? null].forEach(params.add);
  const expected =
    "($4::bigint is null or $4 = case when old.expires_at <= (select now from clock) then 0 else old.version end)";
  const changes =
    value === null
      ? `delete from ${record} old where kind = $2 and name = $3 and ${expected} returning 1`
      : `insert into ${record} as old (kind, name, value, version, updated_at, expires_at, lanes)
        select $2, $3, ${params.add(value)}, ${firstVersion()}, now, now + ${params.add(ttl ?? null)}::bigint, ${lanes} from clock
        where coalesce($4::bigint, 0) = 0 or exists (select from ${record} where kind = $2 and name = $3)
        on conflict (kind, name) do update set value = excluded.value, version = old.version + 1,
          updated_at = excluded.updated_at, expires_at = excluded.expires_at, lanes = excluded.lanes
        where ${expected} returning 1`;
  const rows = await db.write(
    `with clock as (select ${NOW} as now), expired as (
      delete from ${record} where (kind, name) in (
        select kind, name from ${record} where kind = $2 and name <> $3 and expires_at <= (select now from clock)
        order by expires_at limit 100 for update skip locked)
    ), written as (${changes})
    select ${jobs.length > 0 ? enqueueColumns(db, params, jobs, true) : ""} from written`,
    params.values,
  );
  return rows.length > 0 || (value === null && !version && (await readRecords(db, kind, name)).length === 0);
}
