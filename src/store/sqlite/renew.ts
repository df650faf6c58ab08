import { STATE } from "../layout.js";
import type { Renewal } from "../store.js";
import type { Step } from "./database.js";

export function renew({ sql, names, now }: Step, renewals: Renewal[]): string[] {
  const statement = `
    update ${names.job} set position = ?, progress = coalesce(?, progress), steps = coalesce(?, steps),
      started_at = coalesce(started_at, ?)
    where id = ? and claim = ? and state = ${STATE.running}`;
  return renewals
    .filter(({ id, claim, lease, started, progress, steps }) => {
      return sql.change(statement, now + lease, progress, steps, started ? now : null, id, claim) > 0;
    })
    .map((renewal) => renewal.id);
}
