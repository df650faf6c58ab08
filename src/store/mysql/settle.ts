import { differOnlyInId, toRuns } from "../batches.js";
import { IN_LINE, STATE } from "../layout.js";
import type { Settlement } from "../store.js";
import type { Database } from "./database.js";
import { addJobs, keyOf } from "./enqueue.js";
import { admit } from "./keys.js";
import { refund, selectOwed } from "./limits.js";
import { kinAmong, noteEnds } from "./parents.js";
import { assignments, deleteById, idList, rowsById } from "./sql.js";
import type { Step } from "./step.js";

const SOME_REFUSED = Symbol("some refused");

const idsOf = (settlements: Settlement[]): string[] => settlements.map(({ id }) => id);
const isFinal = ({ state }: Settlement): boolean => state === "done" || state === "dead";

/** Refusals are rare, so the jobs are looked at first only after one has shown. */
export async function settle(db: Database, settlements: Settlement[]): Promise<string[]> {
  try {
    return await db.write(async (step) => ((await settleAll(step, settlements)) ? [] : Promise.reject(SOME_REFUSED)));
  } catch (error) {
    if (error !== SOME_REFUSED) throw error;
  }
  return db.write(async (step) => {
    const rows = await step.one(`select id, claim from ${rowsById(db.names.job, idsOf(settlements))}
      where state = ${STATE.running} for update`);
    const running = new Set(rows.map(({ id, claim }) => `${id} ${claim}`));
    const accepted = new Set(settlements.filter(({ id, claim }) => running.delete(`${id} ${claim}`)));
    await settleAll(step, [...accepted]);
    return idsOf(settlements.filter((settlement) => !accepted.has(settlement)));
  });
}

/** If it gives false, roll back. */
export async function settleAll(step: Step, given: Settlement[]): Promise<boolean> {
  const settlements = await keepingKin(step, given);
  const runs = toRuns(settlements, (a, b) => differOnlyInId(a, b) && !a.key === !b.key);
  const refunded = runs.filter(([first]) => first.refundAt !== null);
  const owed =
    refunded.length === 0
      ? []
      : await step.fresh(refunded.map((run) => selectOwed(step.names, idsOf(run), run[0].claim)));
  const replies = await step.all(
    runs.map(
      (run) => `${changeFor(step, run[0], idsOf(run))} and claim = ${run[0].claim} and state = ${STATE.running}`,
    ),
  );
  if (replies.some(({ matched }, at) => matched !== runs[at]!.length)) return false;

  const followUps = settlements.flatMap((settlement) => settlement.followUps ?? []);
  await addJobs(step, followUps);
  await noteEnds(step, idsOf(settlements.filter(isFinal)));
  for (const [at, run] of refunded.entries()) refund(step, owed[at]!, run[0].refundAt!);
  await admit(step, [...settlements.map(({ key }) => key), ...followUps.map(keyOf)]);
  return true;
}

async function keepingKin(step: Step, settlements: Settlement[]): Promise<Settlement[]> {
  const discarded = settlements.filter((settlement) => isFinal(settlement) && !settlement.keep);
  if (discarded.length === 0) return settlements;
  const { kin } = await kinAmong(step, idsOf(discarded));
  return settlements.map((settlement) => (kin.has(settlement.id) ? { ...settlement, keep: true } : settlement));
}

/** It ends in a WHERE. */
function changeFor({ names, db, isOwn }: Step, settlement: Settlement, ids: string[]): string {
  if (isFinal(settlement) && !settlement.keep) return `${deleteById(names.job, ids)} where true`;
  const changes = changesOf(settlement, db.now());
  // In read committed an update passes over the rows of open transactions, and is quicker without the join.
  return isOwn || ids.length === 1
    ? `update ${names.jobBy("primary")} set ${changes} where id in ${idList(ids)}`
    : `update ${rowsById(names.job, ids)} set ${changes} where true`;
}

function changesOf(settlement: Settlement, now: string): string {
  const { state, delay, attempts, crashes, errors, progress, steps, result, key, blocksKey } = settlement;
  const texts = Object.entries({ errors, progress, steps, result }).filter(([, text]) => text !== null);
  const line = key && !(isFinal(settlement) && !blocksKey) ? IN_LINE : null;
  const common = assignments({ attempts, crashes, line, ...Object.fromEntries(texts) });
  if (isFinal(settlement)) return `${common}, state = ${STATE[state]}, position = ${now}`;
  const dueAt = state === "scheduled" ? `${now} + ${delay}` : undefined;
  const place = key
    ? `state = ${STATE.blocked}, position = 0`
    : `state = ${STATE[state]}, position = ${dueAt ?? "-priority"}`;
  return `${common}, ${place}, run_at = ${dueAt ?? "run_at"}, worker = null`;
}
