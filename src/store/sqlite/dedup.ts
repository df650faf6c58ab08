import type { EnqueueResult } from "../../model/job.js";
import { toRuns } from "../batches.js";
import { rule } from "../dedup-rule.js";
import { compareIds, DEDUP_RECHECK, STATE } from "../layout.js";
import { AWAITS_PARENTS } from "../sql-parents.js";
import type { Dedup, NewJob } from "../store.js";
import { insertStatement } from "./insert.js";
import type { Names } from "./names.js";
import { linkSteps } from "./parents.js";
import type { Statement, Steps } from "./steps.js";

export function* insertSteps(names: Names, jobs: NewJob[], now: number | null): Steps<EnqueueResult[]> {
  const [sql, params] = insertStatement(names, jobs, now);
  const rows = yield [`${sql} returning cast(id as text) as id`, params];
  const ids = rows.map((row) => row.id as string).sort(compareIds);
  return ids.map((id) => ({ id, outcome: "created" }));
}

export function* enqueueSteps(names: Names, jobs: NewJob[], now: number): Steps<EnqueueResult[]> {
  const results: EnqueueResult[][] = [];
  for (const run of toRuns(jobs, (a, b) => !(a.dedup ?? b.dedup))) {
    const [first] = run;
    results.push(
      first.dedup ? [yield* enqueueOnce(names, first, first.dedup, now)] : yield* insertSteps(names, run, now),
    );
  }
  return yield* linkSteps(names, jobs, results.flat());
}

function* enqueueOnce(names: Names, job: NewJob, dedup: Dedup, now: number): Steps<EnqueueResult> {
  const { key, mode, window } = dedup;
  const place = [job.queue, job.tenant ?? "", key];
  const [held] = yield [
    `select cast(job_id as text) as id, cast(held_until as text) as until,
      cast(state < ${STATE.done} as text) as unfinished,
      cast(claim = 0 and order_key is ? and not ${AWAITS_PARENTS} as text) as replaceable
    from ${names.dedup} dedup left join ${names.job} job on job.id = job_id
    where dedup.queue = ? and dedup.tenant = ? and key = ?`,
    [job.orderKey, ...place],
  ];
  const holder = held && {
    heldUntil: held.until ? Number(held.until) : null,
    isUnfinished: held.unfinished === "1",
    isReplaceable: held.replaceable === "1",
  };
  const { outcome, runAt, heldUntil } = rule(job, dedup, holder, now);
  const result =
    outcome === "created"
      ? (yield* insertSteps(names, [{ ...job, runAt }], now))[0]!
      : { id: held!.id as string, outcome };
  if (outcome === "replaced") yield replaceStatement(names, result.id, job, runAt, now);
  if (runAt === null) return result;
  yield [
    `replace into ${names.dedup} (queue, tenant, key, job_id, mode, span, held_until, check_at)
    values (?, ?, ?, ?, ?, ?, ?, ?) returning key`,
    [...place, result.id, mode, window, heldUntil, heldUntil ?? now + DEDUP_RECHECK],
  ];
  return result;
}

/** A `runAt` of null keeps the job's time. */
function replaceStatement(names: Names, id: string, job: NewJob, runAt: number | null, now: number): Statement {
  const { payload, headers, cost, priority, expiresAt, expiresIn } = job;
  const due = "coalesce(given.run_at, job.run_at)";
  const choose = (blocked: unknown, scheduled: unknown, ready: unknown): string =>
    `case when state = ${STATE.blocked} then ${blocked} when ${due} > given.now then ${scheduled} else ${ready} end`;
  return [
    `update ${names.job} as job set payload = ?, headers = ?, cost = ?, expires_at = ?, priority = given.priority,
      run_at = ${due}, state = ${choose(STATE.blocked, STATE.scheduled, STATE.ready)},
      position = ${choose(0, due, "-given.priority")}
    from (select cast(? as integer) as priority, cast(? as integer) as run_at, cast(? as integer) as now) given
    where id = ? returning queue`,
    [payload, headers, cost, expiresAt ?? (expiresIn && now + expiresIn), priority, runAt, now, id],
  ];
}
