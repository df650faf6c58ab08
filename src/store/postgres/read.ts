import { isFinal, type Stats } from "../../model/job.js";
import { STATE } from "../layout.js";
import { isSqlId, jobColumns, toDepth, toIds, toStats, toStoredJob } from "../sql-rows.js";
import type { Depth, Detail, IdsRequest, ListRequest, StoredJob, Stretch } from "../store.js";
import type { Database } from "./database.js";
import { clock } from "./routine.js";

function selectJobs(db: Database, table: "job" | "history", detail: Detail): string {
  const result = table === "history" && detail === "full" ? "result" : "null as result";
  const blocksKey = table === "history" ? "blocks_key" : "null as blocks_key";
  return `select ${jobColumns(detail)}, ${result}, ${blocksKey} from ${db.names[table]} job`;
}

export async function find(db: Database, ids: string[], detail: Detail): Promise<StoredJob[]> {
  const from = (table: "job" | "history"): string => `${selectJobs(db, table, detail)} where id = any($1::bigint[])`;
  return (await db.read(`${from("job")} union all ${from("history")}`, [ids.filter(isSqlId)])).map(toStoredJob);
}

export async function list(db: Database, { queue, state, after, limit, detail }: ListRequest): Promise<StoredJob[]> {
  const [table, beyond, direction] = isFinal(state)
    ? (["history", "<", "desc"] as const)
    : (["job", ">", "asc"] as const);
  const rows = await db.read(
    `${selectJobs(db, table, detail)}
    where queue = $1 and state = $2 ${after ? `and (position, id) ${beyond} ($4, $5)` : ""}
    order by job.position ${direction}, job.id ${direction} limit $3`,
    [queue, STATE[state], limit, ...(after ? [after.position, after.id] : [])],
  );
  return rows.map(toStoredJob);
}

export async function ids(db: Database, { queue, states, after, limit }: IdsRequest): Promise<string[]> {
  const [row] = await db.read(
    `select string_agg(id::text, ',' order by id) as ids from (
      select id from ${db.names.job} where queue = $1 and state = any($2::smallint[]) and id > $3 order by id limit $4
    ) found`,
    [queue, states.map((state) => STATE[state]), after, limit],
  );
  return toIds(row!.ids);
}

export async function stats(db: Database, queue: string): Promise<Stats> {
  const count = (table: string): string => `select state, count(*) from ${table} where queue = $1 group by state`;
  return toStats(await db.read(`${count(db.names.job)} union all ${count(db.names.history)}`, [queue]));
}

export async function count(db: Database, queue: string, stretches: Stretch[], most: number): Promise<number[]> {
  // The order keeps the planner on the index, and starts away from the dead entries that claims leave at its front.
  const from = (table: string, isHere: string): string => `(select count(*) from (
    select from ${table} where ${isHere} and queue = $1 and state = given.state and position >= low and position < high
    order by position desc, id desc limit $5) found)`;
  const rows = await db.read(
    `select ${from(db.names.job, `given.state < ${STATE.done}`)} + ${from(db.names.history, `given.state >= ${STATE.done}`)} as count
    from unnest($2::smallint[], $3::bigint[], $4::bigint[]) with ordinality given (state, low, high, place) order by place`,
    [
      queue,
      stretches.map(({ state }) => STATE[state]),
      stretches.map(({ from }) => from),
      stretches.map(({ to }) => to),
      most,
    ],
  );
  return rows.map((row) => Number(row.count));
}

export async function depth(db: Database, queue: string): Promise<Depth[]> {
  const sql = `select state, count(*), ${clock("$1::bigint")} - min(run_at) as age from ${db.names.job} where queue = $2 group by state`;
  return (await db.read(sql, [db.now(), queue])).map(toDepth);
}

export async function queueNames(db: Database): Promise<string[]> {
  // One index probe for each queue, where DISTINCT would read every job. The live table is read only between
  // the names that the history gives, because a busy queue's part of its index is mostly dead entries.
  const next = (bound: string): string => `(
    select greatest(known, (select max(queue) from ${db.names.job} where ${bound} and queue > coalesce(known, '')))
    from (select max(queue) as known from ${db.names.history} where ${bound}) history)`;
  const rows = await db.read(
    `with recursive found (name) as (
      select ${next("true")} union all select ${next("queue < name")} from found where name is not null
    ) select name as queue from found where name is not null`,
  );
  return rows.map((row) => row.queue as string);
}

export async function now(db: Database): Promise<number> {
  return db.now() ?? Number((await db.read(`select ${clock("null")} as now`))[0]!.now);
}
