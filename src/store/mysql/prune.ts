import type { Row } from "../../model/job.js";
import { INNER } from "../batches.js";
import { DEDUP_RECHECK, STATE } from "../layout.js";
import type { PruneRule } from "../store.js";
import { isPlace } from "./dedup.js";
import { deleteJobs } from "./parents.js";
import { lockRanges, type Range } from "./ranges.js";
import { onShelf } from "./shelves.js";
import { idList, idsIn, literal, SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";

export async function prune(step: Step, rules: PruneRule[], limit: number): Promise<number> {
  const { names, db } = step;
  const now = db.now();
  const ranges = rules.map(({ queue, state, retention }): Range => {
    const condition = `${onShelf(queue, STATE[state])} and position <= ${now} - ${retention}`;
    return { index: "job_order", condition, column: "position" };
  });
  const outdated = await lockRanges(step, ranges, limit);
  await deleteJobs(step, outdated);

  const [spent, keys] = await step.all([
    `delete from ${names.spending} where expires_at <= ${now} order by expires_at limit ${limit}`,
    `select queue, tenant, \`key\`, job_id from ${names.dedup} force index (dedup_check) where check_at <= ${now}
    order by check_at limit ${limit} ${SKIP_LOCKED}`,
  ]);
  if (keys!.length > 0) await reviewKeys(step, keys!);
  return Math.max(outdated.length, spent!.matched!, keys!.length);
}

async function reviewKeys(step: Step, keys: Row[]): Promise<void> {
  const { names, db } = step;
  const rows = await step.one(
    `select id from ${names.jobBy("primary")} where id in ${idList(idsIn(keys, "job_id"))} and state < ${STATE.done}`,
  );
  const unfinished = new Set(idsIn(rows));
  for (const { queue, tenant, key, job_id } of keys) {
    const isHeld = unfinished.has(String(job_id));
    const change = isHeld
      ? `update ${names.dedup} set check_at = ${db.now()} + ${DEDUP_RECHECK}`
      : `delete from ${names.dedup}`;
    step.defer(`${change} where ${isPlace([queue, tenant, key].join(INNER))}`);
  }
}

export async function forget(step: Step, queue: string, tenant: string | null, limit: number): Promise<number> {
  const { dedup, spending, turn } = step.names;
  const owned = `where queue = ${literal(queue)} ${tenant === null ? "" : `and tenant = ${literal(tenant)}`}`;
  const replies = await step.all([
    `delete from ${dedup} ${owned} order by tenant, \`key\` limit ${limit}`,
    `delete from ${spending} ${owned} order by tenant, expires_at limit ${limit}`,
  ]);
  if (tenant === null) step.defer(`delete from ${turn} ${owned}`);
  return Math.max(...replies.map(({ matched }) => matched!));
}
