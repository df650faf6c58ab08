import type { JobState } from "../../model/job.js";
import { IN_LINE, STATE } from "../layout.js";
import { type Change, PARENT_FAILED, type Terms } from "../store.js";
import { admit } from "./keys.js";
import { deleteJobs, linkAgain, noteEnds } from "./parents.js";
import { BLOCKING } from "./shelves.js";
import { assignments, idList, idsIn, rowsById } from "./sql.js";
import type { Step } from "./step.js";

export async function modify(
  step: Step,
  action: Change,
  ids: string[],
  states: readonly JobState[],
  { edit, delay = 0 }: Terms = {},
): Promise<string[]> {
  const table = step.names.jobBy("primary");
  const now = step.db.now();
  // An assignment sees those before it, so `state` is set last.
  const makeReady = (unless: string, position: string): string =>
    `run_at = ${now}, position = if(${unless}, ${position}, -priority), state = if(${unless}, ${STATE.blocked}, ${STATE.ready})`;
  const [change, condition] = {
    retry: [
      `claim = claim + 1, attempts = 0, crashes = 0, started_at = null, expires_at = null, worker = null, progress = null,
        result = null, line = if(order_key is null, null, ${IN_LINE}), ${makeReady("order_key is not null", "0")}`,
      `state >= ${STATE.done}`,
    ],
    runNow: [
      makeReady(`state = ${STATE.blocked}`, "position"),
      `(state = ${STATE.scheduled} or state = ${STATE.blocked} and run_at > ${now})`,
    ],
    postpone: [
      `run_at = ${now} + ${delay}, position = if(state = ${STATE.blocked}, position, run_at),
        state = if(state = ${STATE.blocked}, state, ${STATE.scheduled})`,
      `state < ${STATE.running}`,
    ],
    awaitParents: ["claim = claim + 1, expires_at = null", `expires_at = ${PARENT_FAILED}`],
    skip: ["line = null", `shelf = ${BLOCKING}`],
    cancel: [
      `attempts = attempts + (state = ${STATE.running}), position = ${now}, claim = claim + 1, line = null, state = ${STATE.cancelled}`,
      `state < ${STATE.done}`,
    ],
    delete: [undefined, "true"],
  }[action];
  const rows = await step.one(`select id, queue, order_key from ${rowsById(step.names.job, ids)}
    where state in (${[-1, ...states.map((state) => STATE[state])]}) and ${condition} for update`);
  const changed = idsIn(rows);
  if (changed.length === 0) return [];
  if (change) step.defer(`update ${table} set ${change} where id in ${idList(changed)}`);
  else await deleteJobs(step, changed);
  if (edit) step.defer(`update ${table} set ${assignments({ ...edit })} where id in ${idList(changed)}`);
  if (action === "retry" || action === "awaitParents") await linkAgain(step, changed);
  if (action === "cancel") await noteEnds(step, changed);
  const keys = rows.map(({ queue, order_key }) =>
    order_key === null ? null : { queue: queue as string, name: order_key as string },
  );
  await admit(step, keys, action === "retry");
  return changed;
}
