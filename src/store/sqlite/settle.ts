import { STATE } from "../sql-rows.js";
import type { NewJob, Settlement } from "../store.js";
import type { Step } from "./database.js";
import { enqueue } from "./enqueue.js";

const FENCED = `id = ? and claim = ? and state = ${STATE.running}`;

/** Gives the refused ids, and the follow-ups that were enqueued. */
export function settle(step: Step, settlements: Settlement[]): { refused: string[]; enqueued: NewJob[] } {
  const { sql, names, now } = step;
  const discard = `delete from ${names.job} where ${FENCED}`;
  const finish = `update ${names.job} set state = ?, position = ?, attempts = ?, crashes = ?,
    errors = coalesce(?, errors), result = ? where ${FENCED}`;
  const putBack = `update ${names.job} set state = ?, position = coalesce(?, -priority), run_at = coalesce(?, run_at),
    attempts = ?, crashes = ?, errors = coalesce(?, errors), worker = null where ${FENCED}`;

  const apply = ({ id, claim, state, keep, delay, attempts, crashes, errors, result }: Settlement): number => {
    if (state === "ready" || state === "scheduled") {
      const dueAt = state === "scheduled" ? now + delay : null;
      return sql.change(putBack, STATE[state], dueAt, dueAt, attempts, crashes, errors, id, claim);
    }
    if (!keep) return sql.change(discard, id, claim);
    return sql.change(finish, STATE[state], now, attempts, crashes, errors, result, id, claim);
  };

  const refused: string[] = [];
  const enqueued: NewJob[] = [];
  for (const settlement of settlements) {
    if (apply(settlement) === 0) refused.push(settlement.id);
    else if (settlement.followUp) enqueued.push(settlement.followUp);
  }
  if (enqueued.length > 0) enqueue(step, enqueued);
  return { refused, enqueued };
}
