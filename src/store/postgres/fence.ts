import { STATE } from "../sql-rows.js";

/**
 * Joins `job` to `fence`. With a plain "=" on either column, a plan made while the table was empty may
 * scan a whole index for each batch. In this form the only plan is one key lookup for each fence.
 */
export const HELD_UNDER_FENCE = `job.id between fence.id and fence.id and job.claim = fence.claim + 0
    and job.state + 0 = ${STATE.running}`;
