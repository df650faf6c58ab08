import type { Row } from "../../model/job.js";
import { compareIds, STATE } from "../layout.js";
import { toIds } from "../sql-rows.js";
import type { Settlement } from "../store.js";
import type { Database } from "./database.js";
import { HELD_UNDER_FENCE } from "./fence.js";
import { reviewCall } from "./keys.js";
import type { Names } from "./names.js";
import { hasKin } from "./parents.js";
import { clock, FIXED_PLANS, pack, placeholders, unpack } from "./routine.js";

const FENCES = `select id, claim, attempts, coalesce(state, ${STATE.done}) as state, discard, coalesce(delay, 0) as delay,
        coalesce(crashes, 0) as crashes, errors, progress, steps, result, blocks_key
      from unnest(_id_list, ${unpack("_claims", "bigint")}, ${unpack("_attempts", "bigint")},
        ${unpack("_states", "smallint")}, ${unpack("_discards", "boolean")},
        ${unpack("_delays", "bigint")}, ${unpack("_crashes", "integer")},
        ${unpack("_errors")}, ${unpack("_progress")}, ${unpack("_steps")},
        ${unpack("_results")}, ${unpack("_blocks", "boolean")})
        as given (id, claim, attempts, state, discard, delay, crashes, errors, progress, steps, result, blocks_key)`;

/** A finished job moves to the history table, which keeps the live table and its index small. */
export function settleRoutine(names: Names): string {
  return `
create or replace function ${names.qualified("settle")}(_now bigint, _ids text, _claims text, _attempts text,
  _states text, _discards text, _delays text, _crashes text, _errors text, _progress text, _steps text,
  _results text, _blocks text, _refund_times text, out refused text, out noted boolean)
${FIXED_PLANS} as $$
declare
  _id_list bigint[] := ${unpack("_ids", "bigint")};
  _accepted bigint[];
  _watched bigint[];
begin
  _now := ${clock("_now")};
  if _refund_times is not null then
    perform ${names.qualified("refund")}(_id_list, ${unpack("_claims", "bigint")}, ${unpack("_refund_times", "bigint")});
  end if;
  with finished as (
    delete from ${names.job} job using (${FENCES}) fence
    where ${HELD_UNDER_FENCE} and fence.state >= ${STATE.done}
    returning job.id, job.claim, fence.attempts, job.created_at, job.run_at, job.started_at, job.expires_at, job.priority,
      fence.crashes, fence.state, job.queue, job.worker, job.tenant, job.headers,
      coalesce(fence.errors, job.errors) as errors, coalesce(fence.progress, job.progress) as progress,
      coalesce(fence.steps, job.steps) as steps, job.order_key, job.cost, job.payload, fence.result, fence.discard, fence.blocks_key,
      job.watched
  ), kept as (
    insert into ${names.history} (id, position, claim, attempts, created_at, run_at, started_at, expires_at, priority,
      crashes, state, queue, worker, tenant, headers, errors, progress, steps, order_key, cost, payload, result, blocks_key)
    select id, _now, claim, attempts, created_at, run_at, started_at, expires_at, priority,
      crashes, state, queue, worker, tenant, headers, errors, progress, steps, order_key, cost, payload, result, blocks_key
    from finished where discard is null or ${hasKin(names, "id")}
  )
  select coalesce(array_agg(id), '{}'), array_agg(id) filter (where watched) into _accepted, _watched from finished;
  noted := _watched is not null;
  if noted then
    insert into ${names.jobNote} (job_id) select unnest(_watched);
  end if;

  if _states is not null then
    with waiting as (
      update ${names.job} job set state = case when job.order_key is null then fence.state else ${STATE.blocked} end,
        attempts = fence.attempts, crashes = fence.crashes,
        errors = coalesce(fence.errors, job.errors), progress = coalesce(fence.progress, job.progress),
        steps = coalesce(fence.steps, job.steps), worker = null,
        position = case when job.order_key is not null then 0
          when fence.state = ${STATE.scheduled} then _now + fence.delay else -job.priority::bigint end,
        run_at = case fence.state when ${STATE.scheduled} then _now + fence.delay else job.run_at end
      from (${FENCES}) fence
      where ${HELD_UNDER_FENCE} and fence.state < ${STATE.running}
      returning job.id
    )
    select _accepted || array_agg(id) into _accepted from waiting;
  end if;

  if cardinality(_accepted) < cardinality(_id_list) then
    select string_agg(id::text, ',') into refused from (select unnest(_id_list) except select unnest(_accepted)) stale (id);
  end if;
end $$;`;
}

/** The statement gives one row with the `refused` ids, and whether it `noted` the end of a parent. */
export function settleStatement(db: Database, unordered: Settlement[], inTransaction: boolean): [string, unknown[]] {
  // One lock order keeps deadlocks with an operator's bulk action rare.
  const settlements = unordered.toSorted((a, b) => compareIds(a.id, b.id));
  const params = [
    db.now(),
    pack(settlements, (one) => one.id),
    pack(settlements, (one) => one.claim),
    pack(settlements, (one) => one.attempts),
    pack(settlements, (one) => (one.state === "done" ? null : STATE[one.state])),
    pack(settlements, (one) => (one.keep ? null : "t")),
    pack(settlements, (one) => one.delay || null),
    pack(settlements, (one) => one.crashes || null),
    pack(settlements, (one) => one.errors),
    pack(settlements, (one) => one.progress),
    pack(settlements, (one) => one.steps),
    pack(settlements, (one) => one.result),
    pack(settlements, (one) => (one.blocksKey ? "t" : null)),
    pack(settlements, (one) => one.refundAt),
  ];
  // No sweeper can take a locked job, so a process that freezes before its commit must lose its session.
  const idleLimit = `, set_config('idle_in_transaction_session_timeout', '${db.settings.timeout}', true)`;
  const call = `${db.names.qualified("settle")}(${placeholders(params.length)})`;
  const review = reviewCall(
    db,
    settlements.map((one) => one.key),
    !inTransaction,
    (text) => `$${params.push(text)}`,
  );
  return [`select *${review ? `, ${review}` : ""}${inTransaction ? idleLimit : ""} from ${call}`, params];
}

export function refusedIds([row]: Row[]): string[] {
  return toIds(row!.refused);
}
