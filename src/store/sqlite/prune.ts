import { STATE } from "../sql-rows.js";
import type { PruneRule } from "../store.js";
import type { Database, Step } from "./database.js";

export async function prune(db: Database, rules: PruneRule[], limit: number): Promise<number> {
  const list = JSON.stringify(rules.map(({ queue, state, retention }) => [queue, STATE[state], retention]));
  const outdated = `select job.id from json_each(?) rule cross join ${db.names.job} job
    where queue = rule.value ->> 0 and state = rule.value ->> 1 and position <= ? - (rule.value ->> 2) limit ?`;
  const hasWork = ({ sql, now }: Step): boolean => sql.query(outdated, list, now, 1).length > 0;
  if (!(await db.read(hasWork))) return 0;
  return db.write(({ sql, names, now }) =>
    sql.change(`delete from ${names.job} where id in (${outdated})`, list, now, limit),
  );
}
