import { toRuns } from "../batches.js";
import { STATE } from "../layout.js";
import type { Renewal } from "../store.js";
import { idList, literal, SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";

const isAlike = (a: Renewal, b: Renewal): boolean =>
  a.lease === b.lease && a.started === b.started && a.progress === b.progress && a.steps === b.steps;

export async function renew(step: Step, renewals: Renewal[]): Promise<string[]> {
  const table = step.names.jobBy("primary");
  const now = step.db.now();
  const listed = (some: Renewal[]): string => idList(some.map(({ id }) => id));
  const rows = await step.one(
    `select id, claim from ${table} where id in ${listed(renewals)} and state = ${STATE.running} ${SKIP_LOCKED}`,
  );
  const running = new Set(rows.map(({ id, claim }) => `${id} ${claim}`));
  const renewed = renewals.filter(({ id, claim }) => running.has(`${id} ${claim}`));
  for (const run of toRuns(renewed, isAlike)) {
    const { lease, started, progress, steps } = run[0];
    const changes = [
      `position = ${now} + ${lease}`,
      started && `started_at = coalesce(started_at, ${now})`,
      progress !== null && `progress = ${literal(progress)}`,
      steps !== null && `steps = ${literal(steps)}`,
    ];
    step.defer(`update ${table} set ${changes.filter(Boolean)} where id in ${listed(run)}`);
  }
  return renewed.map(({ id }) => id);
}
