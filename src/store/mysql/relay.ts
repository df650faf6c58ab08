import type { EnqueueResult } from "../../model/job.js";
import { AHEAD, IN_LINE, NEVER, STATE } from "../layout.js";
import { endColumns, pastColumns, toTies } from "../sql-relay.js";
import type { NewJob, Ties } from "../store.js";
import type { Database } from "./database.js";
import { noteEnds } from "./parents.js";
import { assignments, idList, idsIn, literal, SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";

export async function hold(step: Step, ids: string[], holder: string): Promise<string[]> {
  const table = step.names.jobBy("primary");
  const isLeft = `state = ${STATE.running} and (position <= ${step.db.now()} or cast(worker as binary) = ${literal(holder)})`;
  const held = idsIn(
    await step.one(
      `select id from ${table} where id in ${idList(ids)} and (state < ${STATE.running} or ${isLeft}) ${SKIP_LOCKED}`,
    ),
  );
  step.defer(`update ${table} set state = ${STATE.running}, position = ${NEVER}, claim = claim + 1, worker = ${literal(holder)}
    where id in ${idList(held)}`);
  return held;
}

export async function ties(db: Database, ids: string[]): Promise<Ties> {
  const { names } = db;
  const listed = idList(ids);
  const [lasts, ...others] = await db.readAll([
    `select line_key, max(id) as id from ${names.jobBy("primary")} where id in ${listed} and line is not null group by line_key`,
    `select child as id, required from ${names.dependency} where child in ${listed} and place = 1`,
    `select child as id, parent from ${names.dependency} force index (dependency_parent) where parent in ${listed}`,
    `select job_id as id, \`key\`, mode, span, held_until from ${names.dedup} force index (dedup_job) where job_id in ${listed} and job_id > 0`,
  ]);
  const ahead = await db.readAll(
    lasts!.map(
      ({ line_key, id }) => `select id from ${names.jobBy("job_key")} where line_key = ${literal(line_key as string)}
        and (line = ${AHEAD} or line = ${IN_LINE} and id < ${id})`,
    ),
  );
  return toTies([ahead.flat(), ...others]);
}

/** Follows the insert that gave `results`. */
export async function restore(step: Step, jobs: NewJob[], results: EnqueueResult[]): Promise<void> {
  const ended: string[] = [];
  jobs.forEach(({ past }, at) => {
    const { id, outcome } = results[at]!;
    if (!past || outcome !== "created") return;
    const columns = { ...pastColumns(past), ...endColumns(past), ...(past.state && !past.blocksKey && { line: null }) };
    step.defer(`update ${step.names.job} set ${assignments(columns)} where id = ${id}`);
    if (past.state) ended.push(id);
  });
  await noteEnds(step, ended);
}
