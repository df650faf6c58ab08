import { STATE } from "../layout.js";
import { toSeizedJob } from "../sql-rows.js";
import type { SeizedJob, SweepRequest, SweepResult } from "../store.js";
import type { Database, Step } from "./database.js";

/** An idle sweep only reads, so it takes no lock and writes nothing to the disk. */
export async function sweep(db: Database, request: SweepRequest): Promise<SweepResult> {
  const found = await db.read((step) => survey(step, request, []));
  if (found.nextDueAt === null || found.nextDueAt > found.now) return found;
  return db.write((step) => {
    promote(step, request);
    return survey(step, request, seize(step, request));
  });
}

function survey({ sql, names, now }: Step, { queues, horizon }: SweepRequest, seized: SeizedJob[]): SweepResult {
  const earliest = (column: string, condition: string): string =>
    `(select min(${column}) from ${names.job} where queue = given.value and ${condition})`;
  const [row] = sql.query(
    `select json_group_array(value) filter (where ${earliest("position", `state = ${STATE.ready}`)} is not null) as ready,
      min(${earliest("position", `state = ${STATE.scheduled}`)}) as due,
      min(${earliest("position", `state = ${STATE.running}`)}) as lapse,
      min(${earliest("expires_at", `expires_at is not null and state < ${STATE.running}`)}) as expiry,
      exists (select 1 from ${names.jobNote}) as unresolved
    from json_each(?) given`,
    JSON.stringify(queues),
  );
  const next = Math.min(...[row!.due, row!.lapse, row!.expiry].map((time) => (time ?? Infinity) as number));
  const nextDueAt = next <= now + horizon ? next : null;
  return { now, seized, ready: JSON.parse(row!.ready as string), nextDueAt, unresolved: row!.unresolved === 1 };
}

function promote({ sql, names, now }: Step, { queues, maxPromoted }: SweepRequest): void {
  sql.change(
    `update ${names.job} set state = ${STATE.ready}, position = -priority where id in (
      select job.id from json_each(?) given cross join ${names.job} job
      where queue = given.value and state = ${STATE.scheduled} and position <= ? limit ?)`,
    ...[JSON.stringify(queues), now, maxPromoted],
  );
}

function seize({ sql, names, now }: Step, { queues, maxSeized, lease }: SweepRequest): SeizedJob[] {
  const overdue = (index: string, condition: string): string => `
    select cast(job.id as text) as id, queue, state, claim + 1 as claim, priority, attempts, crashes, expires_at, started_at,
      worker, tenant, order_key, headers, errors, payload
    from json_each(?) given cross join ${names.job} job indexed by ${names.quoted(index)}
    where queue = given.value and ${condition}`;
  const list = JSON.stringify(queues);
  const rows = sql.query(
    `${overdue("job_order", `state = ${STATE.running} and position <= ?`)} union all
    ${overdue("job_expiry", `state < ${STATE.running} and expires_at is not null and expires_at <= ?`)} limit ?`,
    ...[list, now, list, now, maxSeized],
  );
  for (const { id } of rows) {
    sql.change(
      `update ${names.job} set state = ${STATE.running}, position = ?, claim = claim + 1 where id = ?`,
      now + lease,
      id,
    );
  }
  return rows.map(toSeizedJob);
}
