import { differOnlyInId } from "../batches.js";
import { STATE } from "../layout.js";
import { isSqlId } from "../sql-rows.js";
import type { Settlement } from "../store.js";
import type { Database } from "./database.js";
import { PARENT_ENDED, sqlState } from "./errors.js";
import { reviewCall } from "./keys.js";
import type { Names } from "./names.js";
import { hasKin, mayBeLinked } from "./parents.js";
import { clock, FIXED_PLANS, literal } from "./routine.js";

const STALE_CLAIM = "AC001";

const KEPT = `id, claim, created_at, run_at, started_at, expires_at, priority, crashes, queue, worker, tenant, headers,
    order_key, cost, errors, progress, steps, payload`;

/**
 * A quicker `settle` for the usual case, in which jobs are done and have nothing else to tell. It raises an
 * error for a stale claim, so that COMMIT can follow in the same message.
 */
export function finishRoutine(names: Names): string {
  const remove = (condition: string): string =>
    `delete from ${names.job} where id = any(_ids) and claim = _claim and state + 0 = ${STATE.running} and ${condition}`;
  const keep = `insert into ${names.history} (${KEPT}, attempts, position, state, result)
      select ${KEPT}, attempts + 1, _now, ${STATE.done}, _result from finished`;
  return `
create or replace procedure ${names.qualified("finish")}(_now bigint, _ids bigint[], _claim bigint, _keep boolean,
  _result text)
${FIXED_PLANS} as $$
declare
  _count integer := 0;
  _noted boolean;
begin
  _now := ${clock("_now")};
  if _keep then
    with finished as (${remove("watched is null")} returning ${KEPT}, attempts) ${keep};
    get diagnostics _count = row_count;
  elsif not (${mayBeLinked(names, "parent", "_ids")} or ${mayBeLinked(names, "child", "_ids")}) then
    ${remove("watched is null")};
    get diagnostics _count = row_count;
  end if;
  if _count = cardinality(_ids) then
    return;
  end if;

  with finished as (${remove("true")} returning ${KEPT}, attempts, watched),
    kept as (${keep} where _keep or ${hasKin(names, "id")}),
    noted as (insert into ${names.jobNote} (job_id) select id from finished where watched)
  select _count + count(*), bool_or(watched) into _count, _noted from finished;
  if _count < cardinality(_ids) then
    raise 'A job is no longer held under its claim.' using errcode = '${STALE_CLAIM}';
  elsif _noted then
    -- A result row would cost every other call more than this costs the few.
    raise info 'A watched job has ended.' using errcode = '${PARENT_ENDED}';
  end if;
end $$;`;
}

/** Undefined for settlements that say more than `finish` takes. */
export function finishStatement(db: Database, settlements: Settlement[], isAlone: boolean): string | undefined {
  const first = settlements[0]!;
  const { claim, state, keep, errors, progress, steps, result } = first;
  if (state !== "done" || (errors ?? progress ?? steps) !== null) return undefined;
  if (!settlements.every((one) => differOnlyInId(first, one) && isSqlId(one.id))) return undefined;
  const ids = settlements.map((one) => one.id).join();
  const call = `call ${db.names.qualified("finish")}(${db.now()}, '{${ids}}', ${claim}, ${keep}, ${result && literal(result)})`;
  const review = reviewCall(
    db,
    settlements.map((one) => one.key),
    isAlone,
    literal,
  );
  return review ? `${call}; select ${review}` : call;
}

/** Undefined if the statement was refused whole, because of a stale claim. */
export async function ifAccepted<Value>(finishing: Promise<Value>): Promise<Value | undefined> {
  try {
    return await finishing;
  } catch (error) {
    if (sqlState((error as Error).cause) === STALE_CLAIM) return undefined;
    throw error;
  }
}
