import { isFinal, type Stats } from "../../model/job.js";
import { compareIds, STATE } from "../layout.js";
import { isSqlId, jobColumns, toDepth, toIds, toStats, toStoredJob } from "../sql-rows.js";
import type { Depth, Detail, IdsRequest, ListRequest, StoredJob, Stretch } from "../store.js";
import type { Step } from "./database.js";
import { BLOCKS_KEY } from "./keys.js";

/** A JSON array of integers, which keeps all 64 bits. */
export function idList(ids: string[]): string {
  return `[${ids.filter(isSqlId).join(",")}]`;
}

function selectJobs({ names }: Step, detail: Detail): string {
  return `select ${jobColumns(detail)}, ${BLOCKS_KEY} as blocks_key${detail === "full" ? ", result" : ""} from ${names.job} job`;
}

export function find(step: Step, ids: string[], detail: Detail): StoredJob[] {
  const sql = `${selectJobs(step, detail)} where job.id in (select value from json_each(?))`;
  return step.sql.query(sql, idList(ids)).map(toStoredJob);
}

export function list(step: Step, { queue, state, after, limit, detail }: ListRequest): StoredJob[] {
  const [beyond, direction] = isFinal(state) ? ["<", "desc"] : [">", "asc"];
  const page = (condition: string, size: number, ...params: string[]): StoredJob[] => {
    const sql = `${selectJobs(step, detail)} where queue = ? and state = ? ${condition}
      order by job.position ${direction}, job.id ${direction} limit ?`;
    return step.sql.query(sql, queue, STATE[state], ...params, size).map(toStoredJob);
  };
  if (!after) return page("", limit);
  // SQLite does not seek on a row value that ends in the rowid, so the two parts are read in turn.
  const tied = page(`and job.position = ? and job.id ${beyond} ?`, limit, after.position, after.id);
  return [...tied, ...page(`and job.position ${beyond} ?`, limit - tied.length, after.position)];
}

export function ids({ sql, names }: Step, { queue, states, after, limit }: IdsRequest): string[] {
  // The plus keeps the planner from walking the whole table, history and all, in the order of ids.
  const [row] = sql.query(
    `select group_concat(id) as ids from (
      select id from ${names.job} where queue = ? and state in (${states.map((state) => STATE[state])})
      and +id > cast(? as integer) order by +id limit ?)`,
    ...[queue, after, limit],
  );
  return toIds(row!.ids).sort(compareIds);
}

export function stats({ sql, names }: Step, queue: string): Stats {
  return toStats(sql.query(`select state, count(*) as count from ${names.job} where queue = ? group by state`, queue));
}

export function count({ sql, names }: Step, queue: string, stretches: Stretch[], most: number): number[] {
  const select = `select count(*) as count from (
    select 1 from ${names.job} indexed by ${names.quoted("job_order")}
    where queue = ? and state = ? and position >= ? and position < ? limit ?)`;
  return stretches.map(({ state, from, to }) =>
    Number(sql.query(select, queue, STATE[state], from, to, most)[0]!.count),
  );
}

export function depth({ sql, names, now }: Step, queue: string): Depth[] {
  const rows = sql.query(
    `select state, count(*) as count, ? - min(run_at) as age from ${names.job} indexed by ${names.quoted("job_order")}
    where queue = ? and state < ${STATE.done} group by state`,
    ...[now, queue],
  );
  return rows.map(toDepth);
}

export function queueNames({ sql, names }: Step): string[] {
  const rows = sql.query(`
    with recursive found (name) as (
      select min(queue) from ${names.job} union all
      select (select min(queue) from ${names.job} where queue > name) from found where name is not null
    ) select name from found where name is not null`);
  return rows.map((row) => row.name as string);
}
