import { JOB_STATES } from "../../model/job.js";
import { INNER, OUTER } from "../batches.js";
import { AWAITING, STATE } from "../layout.js";
import type { ClaimedJob, StoredJob } from "../store.js";
import { NAMES, NUMBERS, TEXTS } from "./lua/jobs.js";

type Optional = "startedAt" | "expiresAt" | "cost" | "line" | "isParent" | "parents" | "required";

export type Fields = Record<Exclude<(typeof NUMBERS)[number], Optional>, number> &
  Record<Optional, number | null> &
  Record<(typeof NAMES)[number], string | null> & { queue: string };

/** What `packJobs` gives. */
export type Packed = string[];

/** How many of the texts a claimed job has, and a stored one. */
export const CLAIMED_TEXTS = TEXTS.indexOf("steps") + 1;
export const ALL_TEXTS = TEXTS.length;

export function parseFields(line: string): Fields {
  const values = line.split(INNER);
  const fields: Record<string, string | number | null> = {};
  let at = 0;
  for (const name of NUMBERS) fields[name] = values[at++] ? Number(values[at - 1]) : null;
  for (const name of NAMES) fields[name] = values[at++] || null;
  return fields as Fields;
}

export function splitList(text: string | null | undefined): string[] {
  return text ? text.split(OUTER) : [];
}

type Extend<Job> = (job: ClaimedJob, fields: Fields, rest: { progress?: string; result?: string }) => Job;

export function unpackJobs<Job>(packed: Packed, extend: Extend<Job>): Job[] {
  const [ids = [], lines = [], payloads, headers, errors, steps, progress, results] = packed.map(splitList);
  let fields: Fields;
  return ids.map((id, at) => {
    if (lines[at]) fields = parseFields(lines[at]);
    const job: ClaimedJob = {
      id,
      claim: fields.claim,
      payload: payloads?.[at] as string,
      priority: fields.priority,
      attempts: fields.attempts,
      crashes: fields.crashes,
      expiresAt: fields.expiresAt,
      tenant: fields.tenant,
      headers: headers?.[at] || null,
      errors: errors?.[at] || null,
      orderKey: fields.orderKey,
      steps: steps?.[at] || null,
      runAt: fields.runAt,
    };
    return extend(job, fields, { progress: progress?.[at], result: results?.[at] });
  });
}

export function unpackStored(packed: Packed): StoredJob[] {
  return unpackJobs(packed, (job, { state, position, ...fields }, { progress, result }) => ({
    ...job,
    queue: fields.queue,
    state: JOB_STATES[state]!,
    position: String(position),
    cost: fields.cost ?? 1,
    blocksKey: state === STATE.dead && fields.line !== null,
    awaitsParents: state === STATE.blocked && position === AWAITING,
    createdAt: fields.createdAt,
    runAt: fields.runAt,
    startedAt: fields.startedAt,
    finishedAt: state >= STATE.done ? position : null,
    worker: fields.worker,
    payload: job.payload ?? null,
    progress: progress || null,
    result: result || null,
  }));
}

/** Lua reads a JSON null as a value that is true, so requests leave nulls out. */
export function withoutNulls<Value extends object>(value: Value): Partial<Value> {
  const kept: Partial<Value> = {};
  for (const name in value) if (value[name] !== null) kept[name] = value[name];
  return kept;
}
