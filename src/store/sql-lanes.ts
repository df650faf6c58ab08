// A queue with rules for tenants keeps its ready jobs in one lane a tenant, so that a claim passes over a
// tenant's whole backlog in one step. A job in a lane has its position shifted, which puts it in a partial
// index. The ready jobs of other queues are not in that index, and pay nothing for it.
import { STATE } from "./layout.js";

export const LANE_SHIFT = 2 ** 40;
/** Every position below this is in a lane. */
export const LANE_EDGE = -LANE_SHIFT / 2;
export const IN_LANE = `state = ${STATE.ready} and position < ${LANE_EDGE}`;
export const OUTSIDE_LANES = `state = ${STATE.ready} and position > ${LANE_EDGE}`;

/** How many jobs one claim moves into their lanes. */
export const SORT_CHUNK = 5000;
