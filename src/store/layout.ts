// What every store lays out alike.
import { randomInt } from "node:crypto";
import { JOB_STATES, type JobState } from "../model/job.js";
import type { ParsedLimit } from "../model/limit.js";
import { type Lanes, NO_TENANT } from "./store.js";

export const STATE = Object.fromEntries(JOB_STATES.map((state, index) => [state, index])) as Record<JobState, number>;

/** The position of a blocked job that waits for its parents. One that waits only for its order key has 0. */
export const AWAITING = 1;

/** A job's mark in the line of its order key, which is in the order of marks and then of ids. */
export const AHEAD = 0;
export const IN_LINE = 1;

/** The end of the lease under which a relay holds a job. */
export const NEVER = 8.64e15;

/** How many tenants a claim compares, at least, to find the jobs that come first in the whole queue. */
export const LANES_COMPARED = 200;
/** What a rate has spent is kept in this many parts of its window. A part counts until its last job does not. */
export const PARTS_OF_A_WINDOW = 64;
/** Stands in for a tenant in the whole queue's spending. */
export const WHOLE_QUEUE = "";
/** How long until the key of a job that is still unfinished is looked at again. */
export const DEDUP_RECHECK = 600_000;

export function compareIds(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : a > b ? 1 : 0);
}

/** The lane "" is that of the jobs without a tenant. */
export function limitOfLane({ named, others }: Lanes, lane: string): ParsedLimit {
  return Object.hasOwn(named, lane || NO_TENANT) ? named[lane || NO_TENANT]! : others;
}

export function firstVersion(): number {
  return randomInt(1, 2 ** 47);
}
