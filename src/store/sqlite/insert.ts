import { differOnlyInPayload, OUTER, toRuns } from "../batches.js";
import { IN_LINE, STATE } from "../layout.js";
import { LANE_SHIFT } from "../sql-lanes.js";
import type { NewJob } from "../store.js";
import { SQL_CLOCK } from "./clock.js";
import { lineOf } from "./keys.js";
import type { Names } from "./names.js";
import type { Statement } from "./steps.js";

/** One statement, so that it is atomic in a caller's transaction too. `now` is null for the database's clock. */
export function insertStatement(names: Names, jobs: NewJob[], now: number | null): Statement {
  const keys = new Set<string>();
  const runs = toRuns(jobs, differOnlyInPayload).map((run) => {
    const { queue, priority, delay, runAt, expiresIn, expiresAt, tenant, headers, orderKey, cost } = run[0];
    const follows = orderKey !== null && keys.size === keys.add(queue + OUTER + orderKey).size;
    const payloads = run.map((job) => job.payload);
    return [[queue, priority, delay, runAt, expiresIn, expiresAt, tenant, headers, orderKey, cost, follows], payloads];
  });
  // A statement that reads the table it inserts into is slower, so only jobs with keys pay for that.
  const isBusy = `fields ->> 10 or exists (select 1 ${lineOf(names, "fields ->> 0", "fields ->> 8")})`;
  const isBlocked = keys.size === 0 ? "false" : "order_key is not null and (is_busy or payload.key > 0)";
  // Each use of `value` parses all of a run's payloads again.
  const sql = `
    with clock as materialized (select coalesce(cast(? as integer), ${SQL_CLOCK}) as now), given as materialized (
      select value ->> 0 as fields, value ->> 1 as payloads from json_each(?)
    ), run as materialized (
      select fields ->> 0 as queue, fields ->> 1 as priority, now,
        coalesce(fields ->> 3, now + (fields ->> 2), now) as run_at, coalesce(fields ->> 5, now + (fields ->> 4)) as expires_at,
        fields ->> 6 as tenant, fields ->> 7 as headers, fields ->> 8 as order_key, fields ->> 9 as cost,
        coalesce((select lanes * ${LANE_SHIFT} from ${names.record} where kind = 'queue' and name = fields ->> 0), 0) as shift
        ${keys.size === 0 ? "" : `, ${isBusy} as is_busy`}, payloads
      from clock cross join given
    )
    insert into ${names.job} (queue, state, position, priority, created_at, run_at, expires_at, tenant, order_key, cost,
      line, headers, payload)
    select queue, case when ${isBlocked} then ${STATE.blocked} when run_at > now then ${STATE.scheduled} else ${STATE.ready} end,
      case when ${isBlocked} then 0 when run_at > now then run_at else -priority - shift end,
      priority, now, run_at, expires_at, tenant, order_key, cost,
      iif(order_key is null, null, ${IN_LINE}), headers, payload.value
    from run cross join json_each(run.payloads) payload`;
  return [sql, [now, JSON.stringify(runs)]];
}
