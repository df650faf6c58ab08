import { differOnlyInId, toRuns } from "../batches.js";
import { hintsFor } from "../hints.js";
import { IN_LINE, STATE } from "../layout.js";
import type { Hint, NewJob, Settlement } from "../store.js";
import type { Step } from "./database.js";
import { enqueue } from "./enqueue.js";
import { admit } from "./keys.js";
import { refund } from "./limits.js";
import { anyLinks, hasKin, noteEnds } from "./parents.js";

const FENCED = `claim = ? and state = ${STATE.running}`;

const idOf = ({ id }: Settlement): string => id;
const isEnd = ({ state }: Settlement): boolean => state === "done" || state === "dead";
const areAlike = (a: Settlement, b: Settlement): boolean => differOnlyInId(a, b) && !a.key === !b.key;

/** Gives the refused ids, and what to tell workers after the commit. */
export function settle(step: Step, settlements: Settlement[]): { refused: string[]; hints: Hint[] } {
  const refused: string[] = [];
  const followUps: NewJob[][] = [];
  const isLinked = anyLinks(step);
  for (const run of toRuns(isLinked ? keepingKin(step, settlements) : settlements, areAlike)) {
    const [first] = run;
    const stale = settleAlike(step, first, run.map(idOf));
    refused.push(...stale);
    if (first.followUps && stale.length === 0) followUps.push(first.followUps);
  }
  const enqueued = followUps.flat();
  if (enqueued.length > 0) enqueue(step, enqueued);
  const keys = settlements.map((settlement) => settlement.key);
  const hints = [...hintsFor(enqueued), ...admit(step, keys)];
  if (isLinked && noteEnds(step, settlements.filter(isEnd).map(idOf))) hints.push({ kind: "parent" });
  return { refused, hints };
}

function keepingKin({ sql, names }: Step, settlements: Settlement[]): Settlement[] {
  const discarded = settlements.filter(({ keep }) => !keep).map(idOf);
  if (discarded.length === 0) return settlements;
  const rows = sql.query(
    `select cast(value as text) as id from json_each(?) given where ${hasKin(names, "given.value")}`,
    `[${discarded}]`,
  );
  const kept = new Set(rows.map((row) => row.id));
  return settlements.map((settlement) => (kept.has(settlement.id) ? { ...settlement, keep: true } : settlement));
}

/** Gives the refused ids. */
function settleAlike(step: Step, settlement: Settlement, ids: string[]): string[] {
  const { sql, names } = step;
  const [change, ...params] = changeFor(step, settlement);
  if (settlement.refundAt !== null) refund(step, ids, settlement.claim, settlement.refundAt);
  if (ids.length === 1) {
    return sql.change(`${change} where id = ? and ${FENCED}`, ...params, ids[0], settlement.claim) > 0 ? [] : ids;
  }
  const fence = [`[${ids}]`, settlement.claim];
  const stale = sql.query(
    `select cast(value as text) as id from json_each(?) given
    where not exists (select 1 from ${names.job} job where job.id = given.value and ${FENCED})`,
    ...fence,
  );
  sql.change(`${change} where id in (select value from json_each(?)) and ${FENCED}`, ...params, ...fence);
  return stale.map((row) => row.id as string);
}

function changeFor({ names, now }: Step, settlement: Settlement): [sql: string, ...params: unknown[]] {
  const { state, keep, delay, attempts, crashes, errors, progress, steps, result, key, blocksKey } = settlement;
  const isFinal = isEnd(settlement);
  if (isFinal && !keep) return [`delete from ${names.job}`];
  const line = key ? `, line = ${isFinal && !blocksKey ? "null" : IN_LINE}` : "";
  const update = `update or fail ${names.job} set attempts = ?, crashes = ?, errors = coalesce(?, errors),
    progress = coalesce(?, progress), steps = coalesce(?, steps)${line}, state = ?`;
  const params = [attempts, crashes, errors, progress, steps];
  if (isFinal) return [`${update}, position = ?, result = ?`, ...params, STATE[state], now, result];
  const dueAt = state === "scheduled" ? now + delay : null;
  const putBack = "position = coalesce(?, -priority), run_at = coalesce(?, run_at), worker = null";
  return [`${update}, ${putBack}`, ...params, key ? STATE.blocked : STATE[state], key ? 0 : dueAt, dueAt];
}
