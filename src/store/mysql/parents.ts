// Whoever ends a job looks for its watchers after locking it, and `resolve` drops the note on an unfinished parent only
// under that lock. So one of the two sees the other, and no user's transaction locks a parent.
import type { EnqueueResult, Row } from "../../model/job.js";
import { toChunks } from "../batches.js";
import { AWAITING, STATE } from "../layout.js";
import { toParentCount, toStoredParent } from "../sql-parents.js";
import { isSqlId } from "../sql-rows.js";
import type { NewJob, ParentCount, StoredParent } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { deleteById, idList, idsIn } from "./sql.js";
import type { Step } from "./step.js";

const EDGES_AT_ONCE = 10_000;

/** Gives `dependency` the columns of each parent, wherever they are. */
export function withParents({ dependency, job, remains }: Names): string {
  return `${dependency} edge force index (primary) left join ${job} job on job.id = parent left join ${remains} kept on kept.id = parent`;
}

export const PARENT_STATE = "coalesce(job.state, kept.state)";

export function noteJobs(step: Step, ids: Iterable<string>): void {
  const rows = [...new Set(ids)].map((id) => `(${id})`);
  if (rows.length === 0) return;
  step.defer(`insert into ${step.names.jobNote} (job_id) values ${rows}`);
  step.hints.add({ kind: "parent" });
}

/** Follows the insert that gave `results`. */
export function link(step: Step, jobs: NewJob[], results: EnqueueResult[]): void {
  const edges: string[] = [];
  const noted: string[] = [];
  jobs.forEach(({ parents }, at) => {
    const { id, outcome } = results[at]!;
    if (!parents || outcome !== "created") return;
    const ids = parents.jobs.map((ref) => (typeof ref === "string" ? ref : results[at + ref]!.id));
    for (const [index, parent] of ids.entries()) {
      edges.push(`(${id},${index + 1},${BigInt(parent)},${parents.required},${index === ids.length - 1})`);
    }
    const last = parents.jobs.at(-1)!;
    if (typeof last === "string" || results[at + last]!.outcome !== "created") noted.push(ids.at(-1)!);
  });
  for (const chunk of toChunks(edges, () => 1 / EDGES_AT_ONCE)) {
    step.defer(`insert into ${step.names.dependency} (child, place, parent, required, watched) values ${chunk}`);
  }
  noteJobs(step, noted);
}

/** Follows a retry. */
export async function linkAgain(step: Step, ids: string[]): Promise<void> {
  const { names } = step;
  const lasts = await step.one(
    `select child, place, parent from ${names.dependency} join (
      select child, max(place) as place from ${names.dependency} where child in ${idList(ids)} group by child
    ) lasts using (child, place)`,
  );
  if (lasts.length === 0) return;
  step.defer(
    ...lasts.map(({ child, place }) => setWatched(names, child, place, true)),
    `update ${names.jobBy("primary")} set state = ${STATE.blocked}, position = ${AWAITING} where id in ${idList(idsIn(lasts, "child"))}`,
  );
  noteJobs(step, idsIn(lasts, "parent"));
}

export function setWatched({ dependency }: Names, child: unknown, place: unknown, watched: boolean): string {
  return `update ${dependency} set watched = ${watched} where child = ${child} and place = ${place}`;
}

export function selectParentsAmong({ dependency }: Names, ids: string[], condition = "true"): string {
  return `select distinct parent as id from ${dependency} force index (dependency_parent) where parent in ${idList(ids)} and ${condition}`;
}

/** Those of the jobs that are parents, and those that are parents or children. */
export async function kinAmong(step: Step, ids: string[]): Promise<{ parents: string[]; kin: Set<string> }> {
  const [parents, children] = await step.fresh([
    selectParentsAmong(step.names, ids),
    `select child as id from ${step.names.dependency} where child in ${idList(ids)} and place = 1`,
  ]);
  return { parents: idsIn(parents!), kin: new Set(idsIn([...parents!, ...children!])) };
}

/** Follows the end of these jobs. */
export async function noteEnds(step: Step, ids: string[]): Promise<void> {
  if (ids.length > 0) noteJobs(step, idsIn((await step.fresh([selectParentsAmong(step.names, ids, "watched")]))[0]!));
}

/** The jobs must be locked. */
export async function deleteJobs(step: Step, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  const { names } = step;
  const { parents, kin } = await kinAmong(step, ids);
  if (parents.length > 0) {
    step.defer(`insert into ${names.remains} (id, state, queue, result, errors) select id, state, queue, result, errors
      from ${names.jobBy("primary")} where id in ${idList(parents)} and state >= ${STATE.done}`);
  }
  noteJobs(step, kin);
  step.defer(deleteById(names.job, ids));
}

/** A job that was committed after the transaction's snapshot is not missing. */
export async function missing(db: Database, ids: string[], step?: Step): Promise<string[]> {
  const select = (ids: string[]): string =>
    `select cast(id as char) as job_id from ${db.names.jobBy("primary")} where id in ${idList(ids)}`;
  const without = (ids: string[], rows: Row[]): string[] => {
    const found = new Set(idsIn(rows, "job_id"));
    return ids.filter((id) => !found.has(id));
  };
  const uncommitted = without(ids, await db.read(select(ids)));
  return step && uncommitted.some(isSqlId) ? without(uncommitted, await step.one(select(uncommitted))) : uncommitted;
}

export async function parents(db: Database, id: string, skip: number, limit: number): Promise<StoredParent[]> {
  const columns = ["queue", "state", "result", "errors"].map(
    (name) => `coalesce(job.${name}, kept.${name}) as ${name}`,
  );
  const rows = await db.read(
    `select cast(parent as char) as id, ${columns} from ${withParents(db.names)}
    where child in ${idList([id])} and place between ${skip + 1} and ${skip + limit} order by place`,
  );
  return rows.map(toStoredParent);
}

export async function children(db: Database, id: string, limit: number): Promise<string[]> {
  const from = `${db.names.dependency} force index (dependency_parent)`;
  return idsIn(await db.read(`select child as id from ${from} where parent in ${idList([id])} limit ${limit}`));
}

export async function countParents(db: Database, ids: string[]): Promise<ParentCount[]> {
  const rows = await db.read(
    `select cast(child as char) as id, state, count(*) as count, cast(min(parent) as char) as first from (
      select child, parent, ${PARENT_STATE} as state from ${withParents(db.names)} where child in ${idList(ids)}
    ) edges group by child, state`,
  );
  return rows.map(toParentCount);
}
