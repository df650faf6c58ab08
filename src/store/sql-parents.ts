// A job watches one unfinished parent at a time, from its last to its first. So only the end of a watched parent
// costs anything, and a job's parents are passed once, in whatever order they end.
import { JOB_STATES, type ParentState, type Row } from "../model/job.js";
import { AWAITING, STATE } from "./layout.js";
import type { ParentCount, StoredParent } from "./store.js";

export const AWAITS_PARENTS = `(state + 0 = ${STATE.blocked} and position + 0 = ${AWAITING})`;

function toState(state: unknown): ParentState {
  return state === null ? "deleted" : JOB_STATES[Number(state)]!;
}

export function toStoredParent(row: Row): StoredParent {
  return { ...(row as unknown as StoredParent), state: toState(row.state) };
}

export function toParentCount(row: Row): ParentCount {
  return { ...(row as unknown as ParentCount), state: toState(row.state), count: Number(row.count) };
}
