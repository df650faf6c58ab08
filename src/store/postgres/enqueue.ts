import type { Row } from "../../model/job.js";
import { differOnlyInPayload, INNER, toRuns } from "../sql-packing.js";
import { STATE, toIds } from "../sql-rows.js";
import type { NewJob } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, pack, placeholders, unpack } from "./routine.js";

export function enqueueRoutine(names: Names): string {
  return `
create or replace function ${names.qualified("enqueue")}(_now bigint, _queues text, _payloads text, _priorities text,
  _delays text, _run_ats text, _lifetimes text, _expiries text, _tenants text, _headers text)
returns text ${FIXED_PLANS} as $$
declare
  _ids text;
begin
  _now := ${clock("_now")};
  with given as (
    select queue, payloads, coalesce(priority, 0) as priority, tenant, headers,
      coalesce(run_at, _now + delay, _now) as run_at, coalesce(expires_at, _now + lifetime) as expires_at
    from unnest(${unpack("_queues")}, ${unpack("_payloads")},
      ${unpack("_priorities", "integer")}, ${unpack("_delays", "bigint")},
      ${unpack("_run_ats", "bigint")}, ${unpack("_lifetimes", "bigint")},
      ${unpack("_expiries", "bigint")}, ${unpack("_tenants")},
      ${unpack("_headers")})
      as given (queue, payloads, priority, delay, run_at, lifetime, expires_at, tenant, headers)
  ), added as (
    insert into ${names.job} (queue, state, position, priority, created_at, run_at, expires_at, tenant, headers, payload)
    select queue, case when run_at > _now then ${STATE.scheduled} else ${STATE.ready} end,
      case when run_at > _now then run_at else -priority::bigint end,
      priority, _now, run_at, expires_at, tenant, headers, unnest(string_to_array(payloads, chr(31)))
    from given
    returning id
  )
  select string_agg(id::text, ',') into _ids from added;
  return _ids;
end $$;`;
}

/** The statement gives one row: the new `ids`, and the `xact` that holds them. It notifies if given a `message`. */
export function enqueueStatement(db: Database, jobs: NewJob[], message?: string): [sql: string, params: unknown[]] {
  const runs = toRuns(jobs, differOnlyInPayload);
  const params = [
    db.now(),
    pack(runs, ([job]) => job.queue),
    pack(runs, (run) => run.map((job) => job.payload).join(INNER)),
    pack(runs, ([job]) => job.priority || null),
    pack(runs, ([job]) => job.delay),
    pack(runs, ([job]) => job.runAt),
    pack(runs, ([job]) => job.expiresIn),
    pack(runs, ([job]) => job.expiresAt),
    pack(runs, ([job]) => job.tenant),
    pack(runs, ([job]) => job.headers),
  ];
  const call = `${db.names.qualified("enqueue")}(${placeholders(params.length)})`;
  const notify = message ? `, pg_notify('${db.names.channel}', $${params.push(message)})` : "";
  return [`select ${call} as ids, pg_current_xact_id()::text as xact${notify}`, params];
}

export function enqueuedIds([row]: Row[]): string[] {
  return toIds(row!.ids);
}
