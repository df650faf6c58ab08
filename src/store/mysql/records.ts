import { firstVersion } from "../layout.js";
import { toRecord, toRecordUpdate } from "../sql-rows.js";
import type { RecordKind, RecordUpdate, RecordWrite, StoredRecord } from "../store.js";
import type { Database } from "./database.js";
import { addJobs, keyOf } from "./enqueue.js";
import { admit } from "./keys.js";
import { restore } from "./relay.js";
import { literal, SKIP_LOCKED, tuple } from "./sql.js";

const isRecord = (kind: string, name: string): string => `kind = ${literal(kind)} and name = ${literal(name)}`;
const isLive = (db: Database): string => `(expires_at is null or expires_at > ${db.now()})`;

export async function readRecords(db: Database, kind: RecordKind, name: string | undefined): Promise<StoredRecord[]> {
  const chosen = name === undefined ? `kind = ${literal(kind)}` : isRecord(kind, name);
  const rows = await db.read(
    `select name, value, version, updated_at from ${db.names.record} force index (primary) where ${chosen} and ${isLive(db)} order by name`,
  );
  return rows.map(toRecord);
}

/** It reads on the queue's own connection, also for a transaction, whose snapshot may be old. */
export async function readIfChanged(
  db: Database,
  kind: RecordKind,
  name: string,
  known: number,
): Promise<RecordUpdate> {
  return toRecordUpdate(
    await db.read(
      `select version, if(version = ${known}, null, value) as value from ${db.names.record} where ${isRecord(kind, name)}`,
    ),
  );
}

export async function writeRecord(
  db: Database,
  { kind, name, value, version, ttl, jobs = [] }: RecordWrite,
): Promise<boolean> {
  const { record } = db.names;
  return db.write(async (step) => {
    // A record that does not exist yet is locked as an expired one.
    const [, found, expired] = await step.all([
      `insert into ${record} (kind, name, value, version, updated_at, expires_at) values ${tuple(kind, name, "", 0, 0, 0)}
      on duplicate key update version = version`,
      `select version from ${record} where ${isRecord(kind, name)} and ${isLive(db)} for update`,
      `select kind, name from ${record} force index (record_expiry) where expires_at <= ${db.now()} limit 100 ${SKIP_LOCKED}`,
    ]);
    const current = Number(found![0]?.version ?? 0);
    const isAccepted = version === undefined || version === current;
    const isKept = isAccepted && value !== null;
    for (const row of expired!) {
      if (row.kind !== kind || row.name !== name)
        step.defer(`delete from ${record} where ${isRecord(row.kind as string, row.name as string)}`);
    }
    if (isKept) {
      step.defer(`update ${record} set value = ${literal(value)}, version = ${current ? current + 1 : firstVersion()},
        updated_at = ${db.now()}, expires_at = ${ttl === undefined ? null : `${db.now()} + ${ttl}`} where ${isRecord(kind, name)}`);
    } else if (isAccepted || current === 0) step.defer(`delete from ${record} where ${isRecord(kind, name)}`);
    if (!isAccepted) return false;
    await restore(step, jobs, await addJobs(step, jobs));
    await admit(step, jobs.map(keyOf));
    return true;
  });
}
