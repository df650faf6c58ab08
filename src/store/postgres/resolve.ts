import { hintsOfChange } from "../hints.js";
import { STATE } from "../layout.js";
import { AWAITS_PARENTS } from "../sql-parents.js";
import { type Hint, PARENT_FAILED } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { isLinked, parentRow } from "./parents.js";
import { clock, INDEX_ORDER_PLANS } from "./routine.js";

export function resolveRoutine(names: Names): string {
  const { job, history, dependency, jobNote, remains } = names;
  const unfinished = (side: string): string => `select ctid, parent into _next from ${dependency}
      where child = _edge.child and place ${side} _edge.place and (select true from ${job} where id = parent)
      order by place desc limit 1`;
  const choose = (keyed: unknown, scheduled: unknown, ready: unknown): string =>
    `case when order_key is not null then ${keyed} when run_at > _now then ${scheduled} else ${ready} end`;
  return `
-- For a job whose watched parent has ended. Gives its queue, unless it goes on waiting.
create or replace function ${names.qualified("move_on")}(_now bigint, _edge ${dependency}, out freed_queue text,
  out freed_key text)
${INDEX_ORDER_PLANS} as $$
declare
  _next record;
begin
  ${unfinished("<")};
  -- One that had failed may have been retried since.
  if not found then
    ${unfinished(">=")};
  end if;
  if found then
    update ${dependency} set watched = true where ctid = _next.ctid;
    insert into ${jobNote} (job_id) values (_next.parent);
  elsif _edge.required and exists (
    select from ${dependency} where child = _edge.child
      and (select state from ${parentRow(names)} parent_row) is distinct from ${STATE.done}
  ) then
    update ${job} set expires_at = ${PARENT_FAILED} where id = _edge.child and ${AWAITS_PARENTS}
    returning queue into freed_queue;
  else
    update ${job} set state = ${choose(STATE.blocked, STATE.scheduled, STATE.ready)},
      position = ${choose(0, "run_at", "-priority::bigint")}
    where id = _edge.child and ${AWAITS_PARENTS} returning queue, order_key into freed_queue, freed_key;
  end if;
end $$;

create or replace function ${names.qualified("resolve")}(_now bigint, _limit integer, out more boolean, out queues text)
${INDEX_ORDER_PLANS} as $$
declare
  _note ${jobNote};
  _edge ${dependency};
  _freed record;
  _queue text;
  _queues text[] := '{}';
  _keyed_queues text[];
  _keys text[];
  _parents bigint[];
begin
  more := false;
  if not exists (select from ${jobNote}) then
    return;
  end if;
  perform pg_advisory_xact_lock(hashtextextended('${jobNote}', 0));
  _now := ${clock("_now")};
  for _note in select * from ${jobNote} order by id loop
    if exists (select from ${job} where id = _note.job_id) then
      -- Whoever ends the job after this write sees the mark, or fails for an old snapshot.
      update ${job} set watched = true where ctid = (select ctid from ${job} where id = _note.job_id for update skip locked)
      returning case when state = ${STATE.ready} then queue end into _queue;
      continue when not found;
      -- A claim passes over the job meanwhile.
      _queues := array_append(_queues, _queue);
    else
      for _edge in update ${dependency} set watched = false where ctid = any(array(
        select ctid from ${dependency} where parent = _note.job_id and watched limit _limit)) returning *
      loop
        _limit := _limit - 1;
        continue when not exists (select from ${job} where id = _edge.child and ${AWAITS_PARENTS});
        _freed := ${names.qualified("move_on")}(_now, _edge);
        _queues := array_append(_queues, _freed.freed_queue);
        more := more or _freed.freed_queue is null;
        continue when _freed.freed_key is null;
        _keyed_queues := array_append(_keyed_queues, _freed.freed_queue);
        _keys := array_append(_keys, _freed.freed_key);
      end loop;

      if not exists (select from ${history} where id = _note.job_id union all select from ${job} where id = _note.job_id) then
        with dropped as (
          delete from ${dependency} where ctid = any(array(select ctid from ${dependency} where child = _note.job_id limit _limit))
          returning parent
        )
        select array_agg(parent), _limit - count(*) into _parents, _limit from dropped;
        delete from ${remains} where id = any(_parents || _note.job_id) and not ${isLinked(names, "parent", "id")};
      end if;
      exit when _limit = 0;
    end if;
    delete from ${jobNote} where id = _note.id;
    _limit := _limit - 1;
    exit when _limit = 0;
  end loop;

  perform ${names.qualified("review_keys")}(_now, _keyed_queues[at], _keys[at], true) from generate_subscripts(_keys, 1) at;
  more := more or _limit = 0;
  queues := (select json_agg(distinct queue) from unnest(_queues) queue where queue is not null);
end $$;`;
}

export async function resolve(db: Database, limit: number): Promise<{ more: boolean; hints: Hint[] }> {
  const [row] = await db.write(`select * from ${db.names.qualified("resolve")}($1, $2)`, [db.now(), limit]);
  const queues: string[] = JSON.parse((row!.queues as string | null) ?? "[]");
  return { more: row!.more === true, hints: hintsOfChange(queues) };
}
