import { isFinal, type Stats } from "../../model/job.js";
import { compareIds, STATE } from "../layout.js";
import { jobColumns, toDepth, toStats, toStoredJob } from "../sql-rows.js";
import type { Depth, Detail, IdsRequest, ListRequest, StoredJob, Stretch } from "../store.js";
import type { Database } from "./database.js";
import { BLOCKING, onShelf, shelvesOf, TENANTED } from "./shelves.js";
import { idList, idsIn, literal } from "./sql.js";
import { walk } from "./walk.js";

function columns(detail: Detail): string {
  return `${jobColumns(detail, "char")}, shelf = ${BLOCKING} as blocks_key${detail === "full" ? ", result" : ""}`;
}

export async function find(db: Database, ids: string[], detail: Detail): Promise<StoredJob[]> {
  return (await db.read(`select ${columns(detail)} from ${db.names.jobBy("primary")} where id in ${idList(ids)}`)).map(
    toStoredJob,
  );
}

export async function list(db: Database, { queue, state, after, limit, detail }: ListRequest): Promise<StoredJob[]> {
  const [beyond, direction, sign] = isFinal(state) ? ["<", "desc", -1] : [">", "asc", 1];
  const [position, id] = after ? [BigInt(after.position), BigInt(after.id)] : [];
  const rest = after
    ? `and (job.position ${beyond} ${position} or job.position = ${position} and job.id ${beyond} ${id})`
    : "";
  const shelves = await db.readAll(
    shelvesOf(STATE[state]).map(
      (shelf) => `select ${columns(detail)} from ${db.names.jobBy("job_order")} where ${onShelf(queue, shelf)} ${rest}
        order by job.position ${direction}, job.id ${direction} limit ${limit}`,
    ),
  );
  const compare = (a: StoredJob, b: StoredJob): number =>
    Number(a.position) - Number(b.position) || compareIds(a.id, b.id);
  return shelves
    .flat()
    .map(toStoredJob)
    .sort((a, b) => sign * compare(a, b))
    .slice(0, limit);
}

function inStates({ names }: Database, queue: string, states: number[]): string {
  return `from ${names.jobBy("job_order")} where queue = ${literal(queue)} and shelf in (${[-1, ...states.flatMap(shelvesOf)]})`;
}

export async function ids(db: Database, { queue, states, after, limit }: IdsRequest): Promise<string[]> {
  const from = inStates(
    db,
    queue,
    states.map((state) => STATE[state]),
  );
  return idsIn(await db.read(`select id ${from} and id > ${BigInt(after)} order by id limit ${limit}`));
}

/** From the index alone. */
const STATE_OF_SHELF = `case shelf when ${TENANTED} then ${STATE.ready} when ${BLOCKING} then ${STATE.dead} else shelf end`;

export async function stats(db: Database, queue: string): Promise<Stats> {
  const counts = `select shelf, count(*) as count from ${db.names.jobBy("job_order")} where queue = ${literal(queue)} group by shelf`;
  return toStats(
    await db.read(`select ${STATE_OF_SHELF} as state, sum(count) as count from (${counts}) counts group by 1`),
  );
}

export async function count(db: Database, queue: string, stretches: Stretch[], most: number): Promise<number[]> {
  const statements = stretches.map(({ state, from, to }) => {
    const counts = shelvesOf(STATE[state]).map(
      (shelf) => `(select count(*) from (select 1 from ${db.names.jobBy("job_order")}
        where ${onShelf(queue, shelf)} and position >= ${from} and position < ${to} limit ${most}) found)`,
    );
    return `select ${counts.join(" + ")} as count`;
  });
  return (await db.readAll(statements)).map(([row]) => Math.min(most, Number(row!.count)));
}

export async function depth(db: Database, queue: string): Promise<Depth[]> {
  const from = inStates(db, queue, [STATE.scheduled, STATE.blocked, STATE.ready, STATE.running]);
  return (
    await db.read(`select state, count(*) as count, ${db.now()} - min(run_at) as age ${from} group by state`)
  ).map(toDepth);
}

export function queueNames(db: Database): Promise<string[]> {
  const range = { from: "is not null", to: "is not null" };
  return walk((statements) => db.readAll(statements), db.names.jobBy("job_order"), "queue", range, Infinity);
}

export async function now(db: Database): Promise<number> {
  return Number((await db.read(`select ${db.now()} as now`))[0]!.now);
}
