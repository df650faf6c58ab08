import type { JobState } from "../../model/job.js";
import { IN_LINE, STATE } from "../layout.js";
import { type Change, type OrderKey, PARENT_FAILED, type Terms } from "../store.js";
import type { Step } from "./database.js";
import { admit, BLOCKS_KEY, reorder } from "./keys.js";
import { LISTED, linkAgain, noteDeletions, noteEnds } from "./parents.js";
import { idList } from "./read.js";

const DELAYED_IN_LINE = `state = ${STATE.blocked} and run_at > (select now from clock)`;

export function modify(
  step: Step,
  action: Change,
  ids: string[],
  states: readonly JobState[],
  { edit, delay = 0 }: Terms = {},
): string[] {
  const { sql, names, now } = step;
  const update = `update ${names.job} set`;
  const makeReady = (
    unless: string,
    position = "0",
  ): string => `${update} state = iif(${unless}, ${STATE.blocked}, ${STATE.ready}),
    position = iif(${unless}, ${position}, -priority), run_at = (select now from clock)`;
  const due = "(select due from clock)";
  const [change, condition] = {
    retry: [
      `${makeReady("order_key is not null")}, claim = claim + 1, attempts = 0, crashes = 0, started_at = null, expires_at = null, worker = null,
        progress = null, result = null, line = iif(order_key is null, null, ${IN_LINE})`,
      `state >= ${STATE.done}`,
    ],
    runNow: [makeReady(`state = ${STATE.blocked}`, "position"), `(state = ${STATE.scheduled} or ${DELAYED_IN_LINE})`],
    postpone: [
      `${update} run_at = ${due}, position = iif(state = ${STATE.blocked}, position, ${due}),
        state = iif(state = ${STATE.blocked}, state, ${STATE.scheduled})`,
      `state < ${STATE.running}`,
    ],
    awaitParents: [`${update} claim = claim + 1, expires_at = null`, `+expires_at = ${PARENT_FAILED}`],
    skip: [`${update} line = null`, BLOCKS_KEY],
    cancel: [
      `${update} state = ${STATE.cancelled}, position = (select now from clock), claim = claim + 1, line = null,
        attempts = attempts + (state = ${STATE.running})`,
      `state < ${STATE.done}`,
    ],
    delete: [`delete from ${names.job}`, "true"],
  }[action];
  const chosen = `id ${LISTED} and state ${LISTED} and ${condition}`;
  const params = [idList(ids), JSON.stringify(states.map((state) => STATE[state]))];
  if (action === "delete") noteDeletions(step, chosen, ...params);
  const rows = sql.query(
    `with clock as (select ? as now, ? as due) ${change} where ${chosen}
    returning cast(id as text) as id, queue, order_key as name`,
    ...[now, now + delay, ...params],
  );
  const changed = rows.map((row) => row.id as string);
  if (edit)
    sql.change(`${update} payload = ?, errors = ? where id ${LISTED}`, edit.payload, edit.errors, idList(changed));
  if (action === "retry" || action === "awaitParents") linkAgain(step, changed);
  if (action === "cancel") noteEnds(step, changed);
  const keys = rows.map((row) => (row.name === null ? null : (row as unknown as OrderKey)));
  if (action === "retry") reorder(step, keys);
  admit(step, keys);
  return changed;
}
