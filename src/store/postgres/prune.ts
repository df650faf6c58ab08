import { DEDUP_RECHECK, STATE } from "../layout.js";
import type { PruneRule } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { keepRemains } from "./parents.js";
import { clock, FIXED_PLANS, pack, placeholders, unpack } from "./routine.js";

export function pruneRoutine(names: Names): string {
  return `
create or replace function ${names.qualified("prune")}(_now bigint, _queues text, _states text, _retentions text,
  _limit integer)
returns integer ${FIXED_PLANS} as $$
declare
  _jobs bigint[];
  _spent integer;
  _keys tid[];
begin
  _now := ${clock("_now")};
  with gone as (delete from ${names.history} where ctid = any(array(
    select outdated.ctid from unnest(${unpack("_queues")}, ${unpack("_states", "smallint")},
      ${unpack("_retentions", "bigint")}) rule (queue, state, retention),
    lateral (
      select ctid from ${names.history} where queue = rule.queue and state = rule.state and position <= _now - rule.retention
        and blocks_key is null
      order by position limit _limit for update skip locked
    ) outdated limit _limit
  )) returning *), kept as (${keepRemains(names, "gone")})
  select array_agg(id) into _jobs from gone;
  perform ${names.qualified("note_deletions")}(_jobs);

  delete from ${names.spending} where ctid = any(array(
    select ctid from ${names.spending} where expires_at + 0 <= _now limit _limit for update skip locked));
  get diagnostics _spent = row_count;

  _keys := array(select ctid from ${names.dedup} where check_at <= _now order by check_at limit _limit for update skip locked);
  delete from ${names.dedup} where ctid = any(_keys) and (select id from ${names.job} where id = job_id) is null;
  update ${names.dedup} set check_at = _now + ${DEDUP_RECHECK} where ctid = any(_keys);
  return greatest(cardinality(_jobs), _spent, cardinality(_keys));
end $$;`;
}

export async function prune(db: Database, rules: PruneRule[], limit: number): Promise<number> {
  const [row] = await db.write(`select ${db.names.qualified("prune")}(${placeholders(5)}) as count`, [
    db.now(),
    pack(rules, (rule) => rule.queue),
    pack(rules, (rule) => STATE[rule.state]),
    pack(rules, (rule) => rule.retention),
    limit,
  ]);
  return Number(row!.count);
}

export async function forget(db: Database, queue: string, tenant: string | null, limit: number): Promise<number> {
  const { dedup, spending, turn } = db.names;
  const remove = (table: string): string => `delete from ${table} where ctid = any(array(
    select ctid from ${table} where queue = $1 and ($2::text is null or tenant = $2) limit $3 for update skip locked)) returning 1`;
  const [row] = await db.write(
    `with keys as (${remove(dedup)}), spent as (${remove(spending)}),
    turns as (delete from ${turn} where queue = $1 and $2 is null)
    select greatest((select count(*) from keys), (select count(*) from spent)) as count`,
    [queue, tenant, limit],
  );
  return Number(row!.count);
}
