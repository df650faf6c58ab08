import type { JobState } from "../../model/job.js";
import { AWAITING, STATE } from "../layout.js";
import { isSqlId, toIds } from "../sql-rows.js";
import { type Change, PARENT_FAILED, type Terms } from "../store.js";
import type { Database } from "./database.js";
import { WAITS } from "./keys.js";
import type { Names } from "./names.js";
import { keepRemains } from "./parents.js";
import { clock } from "./routine.js";

const CARRIED = "id, created_at, priority, queue, tenant, order_key, cost, headers, steps";
const CHANGED = "id, queue, order_key";

const makeReady = (unless: string, position = "0"): [state: string, position: string] => [
  `case when ${unless} then ${STATE.blocked} else ${STATE.ready} end`,
  `case when ${unless} then ${position} else -priority::bigint end`,
];

/** Each defines `changed`. */
const STATEMENTS: Record<Change, (names: Names, chosen: (table: string) => string) => string> = {
  retry: ({ job, history }, chosen) => `
    revived as (delete from ${history} where ${chosen(history)} returning *), passed as (
      update ${job} set state = ${STATE.blocked}, position = 0 where id = any(array(
        select ahead.id from (select distinct queue, order_key from revived where order_key is not null) given, lateral (
          select id from ${job} where queue = given.queue and order_key = given.order_key and ${WAITS} = false
            and state + 0 < ${STATE.running} order by ${WAITS}, id for update
        ) ahead))
      returning 1
    ), changed as (
      insert into ${job} (${CARRIED}, payload, errors, state, position, claim, run_at)
      select ${CARRIED}, coalesce(given_payload, payload), coalesce(given_errors, errors), ${makeReady("order_key is not null")}, claim + 1, now from revived, clock, (select count(*) from passed) first
      returning ${CHANGED}
    )`,
  runNow: ({ job }, chosen) => `
    changed as (
      update ${job} set (state, position) = (${makeReady(`state = ${STATE.blocked}`, "position")}), run_at = now from clock
      where ${chosen(job)} and (state = ${STATE.scheduled} or state = ${STATE.blocked} and run_at > now)
      returning ${CHANGED}
    )`,
  postpone: ({ job }, chosen) => `
    changed as (
      update ${job} set run_at = now + delay, position = case when state = ${STATE.blocked} then position else now + delay end,
        state = case when state = ${STATE.blocked} then state else ${STATE.scheduled} end
      from clock where ${chosen(job)} and state + 0 < ${STATE.running} returning ${CHANGED}
    )`,
  awaitParents: ({ job }, chosen) => `
    changed as (
      update ${job} set state = ${STATE.blocked}, position = ${AWAITING}, claim = claim + 1, expires_at = null
      where ${chosen(job)} and expires_at + 0 = ${PARENT_FAILED} returning ${CHANGED}
    )`,
  skip: ({ history }, chosen) => `
    changed as (update ${history} set blocks_key = null where ${chosen(history)} and blocks_key returning ${CHANGED})`,
  cancel: ({ job, history }, chosen) => `
    changed as (delete from ${job} where ${chosen(job)} returning *), kept as (
      insert into ${history} (${CARRIED}, payload, errors, run_at, started_at, expires_at, crashes, worker, progress, state, position, claim, attempts)
      select ${CARRIED}, payload, errors, run_at, started_at, expires_at, crashes, worker, progress, ${STATE.cancelled}, now, claim + 1,
        attempts + (state = ${STATE.running})::integer
      from changed, clock
    )`,
  delete: (names, chosen) => `
    live as (delete from ${names.job} where ${chosen(names.job)} returning ${CHANGED}),
    finished as (delete from ${names.history} where ${chosen(names.history)} returning *),
    kept as (${keepRemains(names, "finished")}),
    changed as (select * from live union all select ${CHANGED} from finished)`,
};

/** The routine that each action's jobs are passed to, for the sake of their parents and children. */
const SEQUELS: Partial<Record<Change, string>> = {
  retry: "link_again",
  awaitParents: "link_again",
  cancel: "note_ends",
  delete: "note_deletions",
};

export async function modify(
  db: Database,
  action: Change,
  ids: string[],
  states: readonly JobState[],
  { edit, delay = 0 }: Terms = {},
): Promise<string[]> {
  const chosen = (table: string): string =>
    `id = any(array(select id from ${table} where id = any($2::bigint[]) and state + 0 = any($3::integer[]) order by id for update))`;
  const sequel = SEQUELS[action] && `${db.names.qualified(SEQUELS[action])}(array(select id from changed)),`;
  const sql = `with clock as (select ${clock("$1::bigint")} as now, $4::text as given_payload, $5::text as given_errors, $6::bigint as delay), ${STATEMENTS[action](db.names, chosen)}
    select string_agg(ids, ',') as ids, ${sequel ?? ""}
      ${db.names.qualified("review_keys")}($1, string_agg(queue, chr(30)) filter (where keys is not null), string_agg(keys, chr(30)), true)
    from (
      select queue, string_agg(id::text, ',') as ids, string_agg(distinct order_key, chr(31)) as keys from changed group by queue
    ) grouped`;
  const [row] = await db.write(sql, [
    db.now(),
    ids.filter(isSqlId),
    states.map((state) => STATE[state]),
    edit?.payload ?? null,
    edit?.errors ?? null,
    delay,
  ]);
  return toIds(row!.ids);
}
