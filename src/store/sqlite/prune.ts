import { DEDUP_RECHECK, STATE } from "../layout.js";
import type { PruneRule } from "../store.js";
import type { Database, Step } from "./database.js";
import { noteDeletions } from "./parents.js";

export async function prune(db: Database, rules: PruneRule[], limit: number): Promise<number> {
  const { job, dedup, spending } = db.names;
  const list = JSON.stringify(rules.map(({ queue, state, retention }) => [queue, STATE[state], retention]));
  const jobs = `select job.id from json_each(?) rule cross join ${job} job
    where queue = rule.value ->> 0 and state = rule.value ->> 1 and position <= ? - (rule.value ->> 2)
      and line is null`;
  const keys = `select queue, tenant, key from ${dedup} where check_at <= ? order by check_at`;
  const spent = `select queue, tenant, expires_at from ${spending} where expires_at <= ?`;
  const hasWork = ({ sql, now }: Step): boolean =>
    sql.query(`select 1 where exists (${jobs}) or exists (${keys}) or exists (${spent})`, list, now, now, now).length >
    0;
  if (!(await db.read(hasWork))) return 0;

  return db.write((step) => {
    const { sql, now } = step;
    const outdated = `id in (${jobs} limit ?)`;
    noteDeletions(step, outdated, list, now, limit);
    const isUnfinished = `exists (select 1 from ${job} where id = job_id and state < ${STATE.done})`;
    const dueKeys = `(queue, tenant, key) in (${keys} limit ?)`;
    return Math.max(
      sql.change(`delete from ${job} where ${outdated}`, list, now, limit),
      sql.change(`delete from ${spending} where (queue, tenant, expires_at) in (${spent} limit ?)`, now, limit),
      sql.change(
        `update ${dedup} set check_at = ? where ${dueKeys} and ${isUnfinished}`,
        now + DEDUP_RECHECK,
        now,
        limit,
      ) + sql.change(`delete from ${dedup} where ${dueKeys} and not ${isUnfinished}`, now, limit),
    );
  });
}

export function forget({ sql, names }: Step, queue: string, tenant: string | null, limit: number): number {
  if (tenant === null) sql.change(`delete from ${names.turn} where queue = ?`, queue);
  const remove = (table: string, last: string): number =>
    sql.change(
      `delete from ${table} where (queue, tenant, ${last}) in (
        select queue, tenant, ${last} from ${table} where queue = ? ${tenant === null ? "" : "and tenant = ?"} limit ?)`,
      ...[queue, ...(tenant === null ? [] : [tenant]), limit],
    );
  return Math.max(remove(names.dedup, "key"), remove(names.spending, "expires_at"));
}
