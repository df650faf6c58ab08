import { idList, idsIn, SKIP_LOCKED } from "./sql.js";
import type { Step } from "./step.js";

/** The jobs in one range of an index, in the order of `column`. */
export interface Range {
  index: "job_order" | "job_expiry";
  condition: string;
  column: string;
}

/** A locking read of a range also locks the row after its end, which a claim would then pass over. */
export async function lockRanges(step: Step, ranges: Range[], limit: number): Promise<string[]> {
  const { names } = step;
  const ids: string[] = [];
  for (const { index, condition, column } of ranges) {
    if (ids.length === limit) break;
    const found = await step.one(
      `select id from ${names.jobBy(index)} where ${condition} order by ${column} limit ${limit - ids.length}`,
    );
    if (found.length === 0) continue;
    const lock = `select id from ${names.jobBy("primary")} where id in ${idList(idsIn(found))} and ${condition} ${SKIP_LOCKED}`;
    ids.push(...idsIn(await step.one(lock)));
  }
  return ids;
}
