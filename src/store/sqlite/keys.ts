import { keysByQueue } from "../batches.js";
import { hintFor } from "../hints.js";
import { AHEAD, AWAITING, IN_LINE, STATE } from "../layout.js";
import { toKeyStatus } from "../sql-rows.js";
import type { Hint, KeyStatus, OrderKey } from "../store.js";
import type { Step } from "./database.js";
import type { Names } from "./names.js";

/**
 * The column `line` is null unless a job has a place in its key's line.
 * Each key has a page of its own in that index, so a job writes to it as seldom as it can: it is marked as
 * `AHEAD` only if a job with a lower id could be waiting while it goes on.
 */
export const BLOCKS_KEY = `(state = ${STATE.dead} and line is not null)`;

/** The FROM and WHERE that give one key's line. */
export function lineOf(names: Names, queue: string, key: string): string {
  return `from ${names.job} indexed by ${names.quoted("job_key")}
    where queue = ${queue} and order_key = ${key} and line is not null`;
}

/** Lets the first job of each key go on, if it is blocked. */
export function admit({ sql, names, now }: Step, changed: (OrderKey | null)[]): Hint[] {
  return [...keysByQueue(changed)].flatMap(([queue, keys]) => {
    const admitted = sql.query(
      `select json_group_array(id) as ids, min(run_at) as first, min(run_at) filter (where run_at > ?) as due
      from (select (select id ${lineOf(names, "?", "given.value")} order by line, id limit 1) as head from json_each(?) given)
      cross join ${names.job} where id = head and +state = ${STATE.blocked} and position <> ${AWAITING}`,
      ...[now, queue, JSON.stringify([...keys])],
    );
    const { ids, first, due } = admitted[0] as { ids: string; first: number | null; due: number | null };
    if (first === null) return [];
    sql.change(
      `update or fail ${names.job} set state = iif(run_at > ?, ${STATE.scheduled}, ${STATE.ready}),
        position = iif(run_at > ?, run_at, -priority)
      where id in (select value from json_each(?))`,
      ...[now, now, ids],
    );
    return [first, due ?? first].flatMap((runAt) => hintFor(queue, runAt - now));
  });
}

/** For keys whose line an older job has joined again. Only a job that runs stays ahead of it. */
export function reorder({ sql, names }: Step, changed: (OrderKey | null)[]): void {
  const inState = (states: string): string => `id in (select id ${lineOf(names, "?", "?")} and state in (${states}))`;
  const update = `update ${names.job} set`;
  for (const [queue, keys] of keysByQueue(changed)) {
    for (const key of keys) {
      sql.change(`${update} line = ${AHEAD} where ${inState(`${STATE.running}`)}`, queue, key);
      sql.change(
        `${update} line = ${IN_LINE}, state = ${STATE.blocked}, position = 0 where ${inState(`${STATE.scheduled}, ${STATE.ready}`)}`,
        ...[queue, key],
      );
    }
  }
}

export function keys({ sql, names }: Step, queue: string, from: string, limit: number): KeyStatus[] {
  const next = (condition: string): string =>
    `(select min(order_key) from ${names.job} indexed by ${names.quoted("job_key")}
    where queue = ? and line is not null and order_key ${condition})`;
  const line = lineOf(names, "?", "name");
  const rows = sql.query(
    `with recursive found (name) as (
      select ${next(">= ?")} union all select ${next("> name")} from found where name is not null limit ?
    )
    select name, cast(head.id as text) as id, head.state, (select count(*) ${line} and state = ${STATE.blocked}) as blocked
    from found cross join ${names.job} head where head.id = (select id ${line} order by line, id limit 1)`,
    ...[queue, from, queue, limit, queue, queue],
  );
  return rows.map(toKeyStatus);
}
