import type { Row } from "../../model/job.js";
import { hintsOfChange } from "../hints.js";
import { STATE } from "../layout.js";
import { AWAITS_PARENTS } from "../sql-parents.js";
import { type Hint, type OrderKey, PARENT_FAILED } from "../store.js";
import type { Database, Step } from "./database.js";
import { admit } from "./keys.js";
import { isParent, LISTED, PARENT_STATE, withParents } from "./parents.js";

/** An idle call only reads. */
export async function resolve(db: Database, limit: number): Promise<{ more: boolean; hints: Hint[] }> {
  const isIdle = await db.read(({ sql, names }) => sql.query(`select 1 from ${names.jobNote} limit 1`).length === 0);
  return isIdle ? { more: false, hints: [] } : db.write((step) => readNotes(step, limit));
}

function readNotes(step: Step, limit: number): { more: boolean; hints: Hint[] } {
  const { sql, names } = step;
  const notes = sql.query(
    `select cast(job_id as text) as id, state from ${names.jobNote} left join ${names.job} job on job.id = job_id limit ?`,
    limit,
  );
  const freed: Row[] = [];
  let left = limit;
  for (const { id, state } of notes) {
    if (state === null || (state as number) >= STATE.done) {
      const edges = sql.query(
        `update ${names.dependency} set watched = false where (child, place) in (
          select child, place from ${names.dependency} where parent = ? and watched = 1 limit ?)
        returning cast(child as text) as child, place, required`,
        ...[id, left],
      );
      left -= edges.length;
      for (const edge of edges) freed.push(...moveOn(step, edge));
    }
    if (state === null) left -= dropLinks(step, id as string, left);
    if (left === 0) break;
    sql.change(`delete from ${names.jobNote} where job_id = ?`, id);
    if (--left === 0) break;
  }
  admit(
    step,
    freed.map((row) => (row.name === null ? null : (row as unknown as OrderKey))),
  );
  return { more: left === 0, hints: hintsOfChange(new Set(freed.map((row) => row.queue as string))) };
}

/** For a job whose watched parent has ended. Gives its queue and key, unless it goes on waiting. */
function moveOn({ sql, names, now }: Step, { child, place, required }: Row): Row[] {
  const isChild = `id = ? and ${AWAITS_PARENTS}`;
  if (sql.query(`select 1 from ${names.job} where ${isChild}`, child).length === 0) return [];
  const watchNext = (side: string): number =>
    sql.change(
      `update ${names.dependency} set watched = true where child = ? and place = (
        select place from ${names.dependency} cross join ${names.job} on id = parent
        where child = ? and place ${side} ? and state < ${STATE.done} order by place desc limit 1)`,
      ...[child, child, place],
    );
  // One that had failed may have been retried since.
  if (watchNext("<") || watchNext(">")) return [];

  const failed = `select 1 from ${withParents(names)} where child = ? and ${PARENT_STATE} is not ${STATE.done} limit 1`;
  const update = (change: string, ...params: unknown[]): Row[] =>
    sql.query(`update ${names.job} set ${change} where id = ? returning queue, order_key as name`, ...params, child);
  if (required && sql.query(failed, child).length > 0) return update(`expires_at = ${PARENT_FAILED}`);
  const choose = (keyed: unknown, scheduled: unknown, ready: unknown): string =>
    `case when order_key is not null then ${keyed} when run_at > ? then ${scheduled} else ${ready} end`;
  const state = choose(STATE.blocked, STATE.scheduled, STATE.ready);
  return update(`state = ${state}, position = ${choose(0, "run_at", "-priority")}`, now, now);
}

/** For a job that is gone. Gives the number of its parents that it let go of. */
function dropLinks({ sql, names }: Step, id: string, limit: number): number {
  const dropped = sql.query(
    `delete from ${names.dependency} where child = ? and place in (select place from ${names.dependency} where child = ? limit ?)
    returning cast(parent as text) as parent`,
    ...[id, id, limit],
  );
  sql.change(
    `delete from ${names.remains} as kept where id ${LISTED} and not ${isParent(names, "kept.id")}`,
    `[${[id, ...dropped.map((row) => row.parent)]}]`,
  );
  return dropped.length;
}
