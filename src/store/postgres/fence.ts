import { STATE } from "../layout.js";

/**
 * Joins `job` to `fence`. With a plain "=" on either column, a plan made while the table was empty may
 * scan a whole index for each batch. This form allows one key lookup for each fence, but in a larger join
 * the planner may still scan the jobs first. Put such a lookup in a lateral subquery.
 */
export const HELD_UNDER_FENCE = `job.id between fence.id and fence.id and job.claim = fence.claim + 0
    and job.state + 0 = ${STATE.running}`;
