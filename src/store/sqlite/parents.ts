import type { EnqueueResult } from "../../model/job.js";
import { AWAITING, STATE } from "../layout.js";
import { toParentCount, toStoredParent } from "../sql-parents.js";
import { isSqlId } from "../sql-rows.js";
import type { NewJob, ParentCount, StoredParent } from "../store.js";
import type { Step } from "./database.js";
import type { Names } from "./names.js";
import { idList } from "./read.js";
import type { Steps } from "./steps.js";

export const LISTED = "in (select value from json_each(?))";

const hold = (names: Names): string => `update ${names.job} set state = ${STATE.blocked}, position = ${AWAITING}`;

export function isParent(names: Names, id: string): string {
  return `exists (select 1 from ${names.dependency} where parent = ${id})`;
}

export function hasKin(names: Names, id: string): string {
  return `(${isParent(names, id)} or exists (select 1 from ${names.dependency} where child = ${id}))`;
}

/** Gives `dependency` the columns of each parent, wherever they are. */
export function withParents({ dependency, job, remains }: Names): string {
  return `${dependency} left join ${job} job on job.id = parent left join ${remains} kept on kept.id = parent`;
}

export const PARENT_STATE = "coalesce(job.state, kept.state)";

/** Follows the enqueue that gave `results`. */
export function* linkSteps(names: Names, jobs: NewJob[], results: EnqueueResult[]): Steps<EnqueueResult[]> {
  const children: string[] = [];
  const edges: string[] = [];
  const noted: string[] = [];
  jobs.forEach(({ parents }, at) => {
    const { id, outcome } = results[at]!;
    if (!parents || outcome !== "created") return;
    children.push(id);
    parents.jobs.forEach((ref, index) => {
      const parent = typeof ref === "string" ? { id: ref, outcome: "earlier" } : results[at + ref]!;
      const watched = index === parents.jobs.length - 1;
      edges.push(`[${id},${index + 1},${parent.id},${parents.required},${watched}]`);
      if (watched && parent.outcome !== "created") noted.push(parent.id);
    });
  });
  if (children.length === 0) return results;
  yield [`${hold(names)} where id ${LISTED} returning state`, [idList(children)]];
  yield [
    `insert into ${names.dependency} (child, place, parent, required, watched)
    select value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4 from json_each(?) returning watched`,
    [`[${edges}]`],
  ];
  yield [`insert or ignore into ${names.jobNote} select value from json_each(?) returning 1`, [idList(noted)]];
  return results;
}

/** Follows a retry. */
export function linkAgain({ sql, names }: Step, ids: string[]): void {
  const last = `select child, max(place) from ${names.dependency} where child ${LISTED} group by child`;
  const isLast = `(child, place) in (${last})`;
  const list = idList(ids);
  if (sql.change(`update ${names.dependency} set watched = true where ${isLast}`, list) === 0) return;
  sql.change(`insert or ignore into ${names.jobNote} select parent from ${names.dependency} where ${isLast}`, list);
  sql.change(`${hold(names)} where id in (select child from (${last}))`, list);
}

/** One lookup for a whole batch, which spares plain jobs one each. */
export function anyLinks({ sql, names }: Step): boolean {
  return sql.query(`select 1 from ${names.dependency} limit 1`).length > 0;
}

/** Follows the end of these jobs, and gives whether one was watched. */
export function noteEnds({ sql, names }: Step, ids: string[]): boolean {
  const note = `insert or ignore into ${names.jobNote} select parent from ${names.dependency} where parent ${LISTED} and watched = 1`;
  return sql.change(note, idList(ids)) > 0;
}

/** Goes before the deletion of the jobs that the condition chooses. */
export function noteDeletions(step: Step, condition: string, ...params: unknown[]): void {
  const { sql, names } = step;
  if (!anyLinks(step)) return;
  const from = `from ${names.job} job where ${condition}`;
  sql.change(
    `insert into ${names.remains} (id, state, queue, result, errors)
    select id, state, queue, result, errors ${from} and +state >= ${STATE.done} and ${isParent(names, "job.id")}`,
    ...params,
  );
  sql.change(`insert or ignore into ${names.jobNote} select id ${from} and ${hasKin(names, "job.id")}`, ...params);
}

export function* missingSteps(names: Names, ids: string[]): Steps<string[]> {
  const rows = yield [
    `select cast(value as text) as id from json_each(?) given
    where not exists (select 1 from ${names.job} job where job.id = given.value)`,
    [idList(ids)],
  ];
  const missing = new Set(rows.map((row) => row.id));
  return ids.filter((id) => missing.has(id) || !isSqlId(id));
}

export function parents({ sql, names }: Step, id: string, skip: number, limit: number): StoredParent[] {
  const columns = ["queue", "state", "result", "errors"].map(
    (name) => `coalesce(job.${name}, kept.${name}) as ${name}`,
  );
  const rows = sql.query(
    `select cast(parent as text) as id, ${columns} from ${withParents(names)}
    where child ${LISTED} and place between ? and ? order by place`,
    ...[idList([id]), skip + 1, skip + limit],
  );
  return rows.map(toStoredParent);
}

export function children({ sql, names }: Step, id: string, limit: number): string[] {
  const select = `select cast(child as text) as id from ${names.dependency} where parent ${LISTED} limit ?`;
  return sql.query(select, idList([id]), limit).map((row) => row.id as string);
}

export function countParents({ sql, names }: Step, ids: string[]): ParentCount[] {
  const rows = sql.query(
    `select cast(child as text) as id, ${PARENT_STATE} as state, count(*) as count, cast(min(parent) as text) as first
    from ${withParents(names)} where child ${LISTED} group by 1, 2`,
    idList(ids),
  );
  return rows.map(toParentCount);
}
