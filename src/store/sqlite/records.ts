import { firstVersion } from "../layout.js";
import { toRecord, toRecordUpdate } from "../sql-rows.js";
import type { RecordKind, RecordUpdate, RecordWrite, StoredRecord } from "../store.js";
import type { Step } from "./database.js";
import { enqueue } from "./enqueue.js";
import { restore } from "./relay.js";

export function readRecords({ sql, names, now }: Step, kind: RecordKind, name: string | undefined): StoredRecord[] {
  const rows = sql.query(
    `select name, value, version, updated_at from ${names.record}
    where kind = ? and (expires_at is null or expires_at > ?) ${name === undefined ? "order by name" : "and name = ?"}`,
    ...[kind, now, ...(name === undefined ? [] : [name])],
  );
  return rows.map(toRecord);
}

export function readUpdate({ sql, names }: Step, kind: RecordKind, name: string, known: number): RecordUpdate {
  const select = `select version, iif(version = ?, null, value) as value from ${names.record} where kind = ? and name = ?`;
  return toRecordUpdate(sql.query(select, known, kind, name));
}

export function writeRecord(step: Step, { kind, name, value, version, ttl, lanes, jobs }: RecordWrite): boolean {
  const { sql, names, now } = step;
  sql.change(`delete from ${names.record} where kind = ? and expires_at <= ?`, kind, now);
  const current = readRecords(step, kind, name)[0]?.version ?? 0;
  if (version !== undefined && version !== current) return false;
  if (value === null) {
    sql.change(`delete from ${names.record} where kind = ? and name = ?`, kind, name);
  } else {
    sql.change(
      `replace into ${names.record} (kind, name, value, version, updated_at, expires_at, lanes) values (?, ?, ?, ?, ?, ?, ?)`,
      ...[
        kind,
        name,
        value,
        current ? current + 1 : firstVersion(),
        now,
        ttl === undefined ? null : now + ttl,
        lanes ? 1 : 0,
      ],
    );
  }
  if (jobs?.length) restore(step, jobs, enqueue(step, jobs));
  return true;
}
