import type { Row } from "../../model/job.js";
import { hintsOfChange } from "../hints.js";
import { STATE } from "../layout.js";
import { AWAITS_PARENTS } from "../sql-parents.js";
import { PARENT_FAILED } from "../store.js";
import type { Database } from "./database.js";
import { admit, lockQueue, unblocked } from "./keys.js";
import { noteJobs, PARENT_STATE, selectParentsAmong, setWatched, withParents } from "./parents.js";
import { deleteById, idList, idsIn, rowsById, SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";

/** No queue has this name. */
const RESOLVERS = "";

/** An idle call only reads. */
export async function resolve(db: Database, limit: number): Promise<boolean> {
  const isIdle = (await db.read(`select 1 from ${db.names.jobNote} limit 1`)).length === 0;
  return !isIdle && db.write((step) => readNotes(step, limit));
}

async function readNotes(step: Step, limit: number): Promise<boolean> {
  const { names } = step;
  lockQueue(step, RESOLVERS);
  const notes = await step.one(
    `select note.id, job_id, state from ${names.jobNote} note left join ${names.job} job on job.id = job_id
    order by note.id limit ${limit}`,
  );
  const noted = (isChosen: (state: unknown) => boolean): string[] =>
    idsIn(
      notes.filter(({ state }) => isChosen(state)),
      "job_id",
    );
  const isUnfinished = (state: unknown): boolean => state !== null && Number(state) < STATE.done;
  const [unfinished, ended] = [noted(isUnfinished), noted((state) => !isUnfinished(state))];
  const [seen, edges] = (await step.all([
    `select id, state, queue from ${names.jobBy("primary")} where id in ${idList(unfinished)} ${SKIP_LOCKED}`,
    `select child, place, parent, required from ${names.dependency} force index (dependency_parent)
    where parent in ${idList(ended)} and watched = true limit ${limit}`,
  ])) as [Row[], Row[]];
  // A claim passes over such a job meanwhile.
  for (const { state, queue } of seen)
    if (state === STATE.ready) step.hints.add({ kind: "ready", queue: queue as string });

  const hasLinksLeft = await dropLinks(
    step,
    noted((state) => state === null),
    limit,
  );
  const waiting = seen.filter(({ state }) => isUnfinished(state));
  const isCutShort = edges.length === limit || hasLinksLeft;
  const done = new Set([...idsIn(waiting), ...(isCutShort ? [] : ended)]);
  const read = idsIn(notes.filter((note) => done.has(String(note.job_id))));
  step.defer(deleteById(names.jobNote, read));
  const hasNewNotes = edges.length > 0 && (await moveOn(step, edges));
  return isCutShort || hasNewNotes || waiting.length < seen.length || (notes.length === limit && read.length > 0);
}

/** For the jobs whose watched parent has ended. Gives whether one of them now watches another. */
async function moveOn(step: Step, edges: Row[]): Promise<boolean> {
  const { names, db } = step;
  const children = await step.one(
    `select id, queue, order_key from ${rowsById(names.job, idsIn(edges, "child"))} where ${AWAITS_PARENTS} for update`,
  );
  step.defer(...edges.map(({ child, place }) => setWatched(names, child, place, false)));
  const edgeOf = new Map(edges.map((edge) => [String(edge.child), edge]));
  const findings = await step.all(children.map(({ id }) => selectFinding(step, edgeOf.get(String(id))!)));

  const watched: string[] = [];
  const failed: Row[] = [];
  const freed: Row[] = [];
  for (const [at, child] of children.entries()) {
    const [place, parent] = String(findings[at]![0]!.finding).split(",");
    if (parent) step.defer(setWatched(names, child.id, place, true));
    if (parent) watched.push(parent);
    else (place === "failed" ? failed : freed).push(child);
  }
  const update = (rows: Row[], change: string): void =>
    step.defer(`update ${names.jobBy("primary")} set ${change} where id in ${idList(idsIn(rows))}`);
  const keyed = freed.filter((child) => child.order_key !== null);
  update(failed, `expires_at = ${PARENT_FAILED}`);
  update(keyed, "position = 0");
  update(
    freed.filter((child) => child.order_key === null),
    unblocked(db.now()),
  );
  noteJobs(step, watched);
  step.hints.add(...hintsOfChange(new Set([...failed, ...freed].map((child) => child.queue as string))));
  await admit(
    step,
    keyed.map((child) => ({ queue: child.queue as string, name: child.order_key as string })),
  );
  return watched.length > 0;
}

/** The place and id of the next parent to watch, or else "failed" or "free". One that had failed may have been retried. */
function selectFinding({ names }: Step, { child, place, required }: Row): string {
  const unfinished = (side: string): string => `(select concat(place, ',', parent)
    from ${names.dependency} force index (primary) straight_join ${names.jobBy("primary")} on id = parent
    where child = ${child} and place ${side} ${place} and state < ${STATE.done} order by place desc limit 1)`;
  const hasFailed = `exists (select 1 from ${withParents(names)} where child = ${child} and not ${PARENT_STATE} <=> ${STATE.done})`;
  return `select coalesce(${unfinished("<")}, ${unfinished(">=")}, if(${required ? hasFailed : false}, 'failed', 'free')) as finding`;
}

/** For jobs that are gone. Gives whether they may have more parents to let go of. */
async function dropLinks(step: Step, ids: string[], limit: number): Promise<boolean> {
  if (ids.length === 0) return false;
  const { names } = step;
  const edges = await step.one(
    `select child, place, parent from ${names.dependency} force index (primary) where child in ${idList(ids)}
    order by child, place limit ${limit}`,
  );
  step.defer(
    ...edges.map(({ child, place }) => `delete from ${names.dependency} where child = ${child} and place = ${place}`),
  );
  const candidates = [...ids, ...idsIn(edges, "parent")];
  const stillNamed = new Set(idsIn(await step.one(selectParentsAmong(names, candidates))));
  step.defer(
    deleteById(
      names.remains,
      candidates.filter((id) => !stillNamed.has(id)),
    ),
  );
  return edges.length === limit;
}
