import { STATE } from "../sql-rows.js";
import type { PruneRule } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { clock, FIXED_PLANS, pack, placeholders, unpack } from "./routine.js";

export function pruneRoutine(names: Names): string {
  return `
create or replace function ${names.qualified("prune")}(_now bigint, _queues text, _states text, _retentions text,
  _limit integer)
returns integer ${FIXED_PLANS} as $$
declare
  _count integer;
begin
  _now := ${clock("_now")};
  delete from ${names.history} where ctid = any(array(
    select outdated.ctid from unnest(${unpack("_queues")}, ${unpack("_states", "smallint")},
      ${unpack("_retentions", "bigint")}) rule (queue, state, retention),
    lateral (
      select ctid from ${names.history} where queue = rule.queue and state = rule.state and position <= _now - rule.retention
      order by position limit _limit for update skip locked
    ) outdated limit _limit
  ));
  get diagnostics _count = row_count;
  return _count;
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
