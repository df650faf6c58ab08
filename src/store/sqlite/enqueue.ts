import { differOnlyInPayload, toRuns } from "../sql-packing.js";
import { STATE } from "../sql-rows.js";
import type { NewJob } from "../store.js";
import { SQL_CLOCK } from "./clock.js";
import type { Step } from "./database.js";
import type { Names } from "./names.js";

/** One statement, so that it is atomic in a caller's transaction too. `now` is null for the database's clock. */
export function enqueueStatement(names: Names, jobs: NewJob[], now: number | null): [sql: string, params: unknown[]] {
  const sql = `
    with clock as materialized (select coalesce(cast(? as integer), ${SQL_CLOCK}) as now), run as materialized (
      select value ->> 0 as queue, value ->> 1 as priority, now,
        coalesce(value ->> 3, now + (value ->> 2), now) as run_at, coalesce(value ->> 5, now + (value ->> 4)) as expires_at,
        value ->> 6 as tenant, value ->> 7 as headers, value ->> 8 as payloads
      from clock cross join json_each(?)
    )
    insert into ${names.job} (queue, state, position, priority, created_at, run_at, expires_at, tenant, headers, payload)
    select queue, iif(run_at > now, ${STATE.scheduled}, ${STATE.ready}), iif(run_at > now, run_at, -priority),
      priority, now, run_at, expires_at, tenant, headers, payload.value
    from run cross join json_each(run.payloads) payload`;
  const runs = toRuns(jobs, differOnlyInPayload).map((run) => {
    const { queue, priority, delay, runAt, expiresIn, expiresAt, tenant, headers } = run[0];
    return [queue, priority, delay, runAt, expiresIn, expiresAt, tenant, headers, run.map((job) => job.payload)];
  });
  return [sql, [now, JSON.stringify(runs)]];
}

export function enqueue({ sql, names, now }: Step, jobs: NewJob[]): string[] {
  const [statement, params] = enqueueStatement(names, jobs, now);
  sql.query(statement, ...params);
  // Under the write lock the new ids have no gaps, and RETURNING would cost as much as the insert.
  const last = sql.query("select cast(last_insert_rowid() as text) as id")[0]!.id as string;
  if (last.length < 16) return jobs.map((_, index) => String(Number(last) - jobs.length + 1 + index));
  return jobs.map((_, index) => String(BigInt(last) - BigInt(jobs.length - 1 - index)));
}
