// A job with an order key is written as blocked, and admitted under the queue's lock. A transaction that cannot
// take that lock at once, or might hold it for long, notes the key instead. The note commits with the change,
// and the next claim reads it. So no wake-up is lost, and no user's transaction holds up a queue.
import { INNER, keysByQueue, OUTER } from "../batches.js";
import { AWAITING, STATE } from "../layout.js";
import { toKeyStatus } from "../sql-rows.js";
import type { KeyStatus, OrderKey } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { clock, INDEX_ORDER_PLANS, unpack } from "./routine.js";

/** False for the jobs that have gone ahead. They sort first in their key's line, and the others follow by id. */
export const WAITS = `(state = ${STATE.blocked})`;

const KEYS_A_CLAIM = 5000;

export function queueLock(names: Names, queue: string): string {
  return `hashtextextended('${names.job}' || ${queue}, 0)`;
}

/**
 * Follows the lock. Under a default isolation above "read committed", the snapshot is older than the lock.
 * This write then fails if another holder has changed anything since, and the statement is run again.
 */
export function markTurn(names: Names, queue: string, lane = "null"): string {
  return `insert into ${names.turn} as turn values (${queue}, coalesce(${lane}, ''))
    on conflict (queue) do update set last_lane = coalesce(${lane}, turn.last_lane)`;
}

/** The first dead job that blocks a key. */
export function firstDead(names: Names, queue: string, key: string): string {
  return `select id from ${names.history} where queue = ${queue} and order_key = ${key} and blocks_key
    order by order_key, id + 0 limit 1`;
}

/** Each gives whether a job has become scheduled. */
export function keyRoutines(names: Names): string {
  return `
create or replace function ${names.qualified("admit")}(_now bigint, _queue text, _keys text[])
returns boolean ${INDEX_ORDER_PLANS} as $$
declare
  _heads tid[];
  _waiting text[];
  _admitted bigint;
  _any_dead boolean := (select order_key from ${names.history} where queue = _queue and blocks_key
    order by order_key limit 1) is not null;
  _scheduled boolean;
begin
  ${markTurn(names, "_queue")};
  select array_agg(head.ctid), array_agg(given.key) into _heads, _waiting from unnest(_keys) given (key), lateral (
    select ctid, id, state, position from ${names.job} where queue = _queue and order_key = given.key order by ${WAITS}, id limit 1
  ) head where head.state = ${STATE.blocked} and head.position <> ${AWAITING}
    and (not _any_dead or head.id < all (${firstDead(names, "_queue", "given.key")}));

  with admitted as (
    update ${names.job} set state = case when run_at > _now then ${STATE.scheduled} else ${STATE.ready} end,
      position = case when run_at > _now then run_at else -priority::bigint end
    where ctid = any(array(
      select ctid from ${names.job} where ctid = any(_heads) and state + 0 = ${STATE.blocked} for update skip locked))
    returning state
  )
  select count(*), bool_or(state = ${STATE.scheduled}) into _admitted, _scheduled from admitted;

  -- Whoever has locked a job may roll back, and its own note with it.
  if _admitted < cardinality(_waiting) then
    insert into ${names.keyNote} (queue, keys) values (_queue, _waiting);
  end if;
  return _scheduled;
end $$;

create or replace function ${names.qualified("admit_noted")}(_now bigint, _queue text, out scheduled boolean,
  out unfinished boolean)
${INDEX_ORDER_PLANS} as $$
declare
  _note record;
  _keys text[] := '{}';
begin
  unfinished := false;
  for _note in select ctid, keys from ${names.keyNote} where queue = _queue loop
    unfinished := cardinality(_keys) >= ${KEYS_A_CLAIM};
    exit when unfinished;
    _keys := _keys || _note.keys;
    delete from ${names.keyNote} where ctid = _note.ctid;
  end loop;
  scheduled := ${names.qualified("admit")}(_now, _queue, array(select distinct unnest(_keys)));
end $$;

create or replace function ${names.qualified("review_keys")}(_now bigint, _queues text, _keys text, _may_lock boolean)
returns boolean ${INDEX_ORDER_PLANS} as $$
declare
  _given record;
  _scheduled boolean := false;
begin
  for _given in select queue, string_to_array(keys, chr(31)) as keys
    from unnest(${unpack("_queues")}, ${unpack("_keys")}) given (queue, keys)
  loop
    if _may_lock and pg_try_advisory_xact_lock(${queueLock(names, "_given.queue")}) then
      _scheduled := ${names.qualified("admit")}(${clock("_now")}, _given.queue, _given.keys) or _scheduled;
    else
      insert into ${names.keyNote} (queue, keys) values (_given.queue, _given.keys);
    end if;
  end loop;
  return _scheduled;
end $$;`;
}

/** The call that must follow a change to jobs with these keys, if any has one. `embed` gives the SQL of a text. */
export function reviewCall(
  db: Database,
  changed: (OrderKey | null)[],
  mayLock: boolean,
  embed: (text: string) => string,
): string | undefined {
  const byQueue = keysByQueue(changed);
  if (byQueue.size === 0) return undefined;
  const queues = embed([...byQueue.keys()].join(OUTER));
  const keys = embed([...byQueue.values()].map((names) => [...names].join(INNER)).join(OUTER));
  return `${db.names.qualified("review_keys")}(${db.now()}, ${queues}, ${keys}, ${mayLock}) as scheduled`;
}

export async function keys(db: Database, queue: string, from: string, limit: number): Promise<KeyStatus[]> {
  const { job, history } = db.names;
  const next = (condition: string): string => `least(
    (select min(order_key) from ${job} where queue = $1 and order_key ${condition}),
    (select min(order_key) from ${history} where queue = $1 and blocks_key and order_key ${condition}))`;
  const line = `from ${job} where queue = $1 and order_key = name`;
  const rows = await db.read(
    `with recursive found (name) as (
      select ${next(">= $2")} union all select ${next("> name")} from found where name is not null
    )
    select name, head.id::text, head.state, (select count(*) ${line} and state + 0 = ${STATE.blocked}) as blocked
    from (select name from found limit $3) page, lateral (
      select * from (
        (select id, state, ${WAITS} as waits ${line} order by ${WAITS}, id limit 1)
        union all select id, ${STATE.dead}, true from (${firstDead(db.names, "$1", "name")}) dead
      ) heads order by waits, id limit 1
    ) head order by name`,
    [queue, from, limit],
  );
  return rows.map(toKeyStatus);
}
