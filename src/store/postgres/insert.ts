import { STATE } from "../layout.js";
import { LANE_SHIFT } from "../sql-lanes.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, unpack } from "./routine.js";

export const JOB_PARAMETERS = `_now bigint, _queues text, _payloads text, _priorities text, _delays text, _run_ats text,
  _lifetimes text, _expiries text, _tenants text, _headers text, _order_keys text, _costs text`;

/** One row for each run of jobs that differ only in their payloads. */
export const GIVEN_JOBS = {
  arrays: `${unpack("_queues")}, ${unpack("_payloads")},
      ${unpack("_priorities", "integer")}, ${unpack("_delays", "bigint")},
      ${unpack("_run_ats", "bigint")}, ${unpack("_lifetimes", "bigint")},
      ${unpack("_expiries", "bigint")}, ${unpack("_tenants")},
      ${unpack("_headers")}, ${unpack("_order_keys")},
      ${unpack("_costs", "integer")}`,
  columns: "queue, payloads, priority, delay, run_at, lifetime, expires_at, tenant, headers, order_key, cost",
};

export function insertRoutine(names: Names): string {
  return `
create or replace function ${names.qualified("enqueue")}(${JOB_PARAMETERS})
returns text ${FIXED_PLANS} as $$
declare
  _laned text[] := array(select name from ${names.record} where kind = 'queue' and name = any(${unpack("_queues")}) and lanes);
  _ids text;
begin
  _now := ${clock("_now")};
  with given as (
    select queue, payloads, coalesce(priority, 0) as priority, tenant, headers, order_key, cost,
      coalesce(run_at, _now + delay, _now) as run_at, coalesce(expires_at, _now + lifetime) as expires_at
    from unnest(${GIVEN_JOBS.arrays})
      as given (${GIVEN_JOBS.columns})
  ), placed as (
    select *,
      case when order_key is not null then ${STATE.blocked} when run_at > _now then ${STATE.scheduled} else ${STATE.ready} end::smallint as state,
      case when order_key is not null then 0 when run_at > _now then run_at
        when queue = any(_laned) then -${LANE_SHIFT} - priority else -priority::bigint end as position
    from given offset 0 -- so that this is worked out once for each run, and not for each job
  ), added as (
    insert into ${names.job} (queue, state, position, priority, created_at, run_at, expires_at, tenant, headers, order_key,
      cost, payload)
    select queue, state, position, priority, _now, run_at, expires_at, tenant, headers, order_key, cost,
      unnest(string_to_array(payloads, chr(31)))
    from placed
    returning id
  )
  select string_agg(id::text, ',') into _ids from added;
  return _ids;
end $$;`;
}
