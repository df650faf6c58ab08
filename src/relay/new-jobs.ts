import { isFinal } from "../model/job.js";
import { PLAIN_JOB } from "../store/new-job.js";
import {
  type Dedup,
  type NewJob,
  PARENT_FAILED,
  type Past,
  type StoredJob,
  type StoredParent,
} from "../store/store.js";
import type { Member } from "./batch.js";

export interface Crossing {
  /** On the source's clock. */
  now: number;
  /** The source is given up, so all that it knows of a job goes along. */
  isMove: boolean;
}

/** `members` are in order, and their jobs are in full detail. */
export function toNewJobs(members: Member[], crossing: Crossing): NewJob[] {
  const jobs: NewJob[] = [];
  const places = new Map<string, number>();
  for (const member of members) {
    const { job, family } = member;
    for (const parent of family?.parents ?? []) {
      if (!places.has(parent.id)) places.set(parent.id, jobs.push(standInFor(parent, job)) - 1);
    }
    const parents = family
      ? { jobs: family.parents.map(({ id }) => places.get(id)! - jobs.length), required: family.required }
      : null;
    places.set(job.id, jobs.push({ ...toNewJob(member, crossing), parents }) - 1);
  }
  return jobs;
}

function toNewJob(member: Member, crossing: Crossing): NewJob {
  const { queue, payload, priority, runAt, expiresAt, tenant, headers, orderKey, cost, ...rest } = member.job;
  const wasTried =
    isFinal(rest.state) || rest.attempts + rest.crashes > 0 || (rest.errors ?? rest.steps ?? rest.progress) !== null;
  const dedup = dedupOf(member, wasTried, crossing);
  // A job with a past cannot be replaced.
  const hasPast = wasTried || (crossing.isMove && (dedup?.mode ?? "ignore") === "ignore");
  return {
    ...PLAIN_JOB,
    queue,
    payload: payload!,
    priority,
    tenant,
    headers,
    orderKey,
    dedup,
    // A due job is due at once, whatever the target's clock says.
    runAt: runAt > crossing.now ? runAt : null,
    expiresAt: expiresAt === PARENT_FAILED ? null : expiresAt,
    cost: cost === 1 ? null : cost,
    ...(hasPast && { past: pastOf(member.job) }),
  };
}

/** The source frees a key when its job leaves, unless the key has a window. So the target must take it. */
function dedupOf({ job, dedup }: Member, wasTried: boolean, { now, isMove }: Crossing): Dedup | null {
  if (!dedup) return null;
  const { key, mode, window, heldUntil } = dedup;
  if (mode !== "ignore" && !wasTried) return { key, mode, window };
  if (heldUntil === null) return isFinal(job.state) || mode !== "ignore" ? null : { key, mode, window: null };
  return isMove && heldUntil > now ? { key, mode: "ignore", window: heldUntil - now } : null;
}

function pastOf(job: StoredJob): Past {
  const { attempts, crashes, errors, progress, steps, result, blocksKey } = job;
  const times = { createdAt: job.createdAt, runAt: job.runAt, startedAt: job.startedAt, finishedAt: job.finishedAt };
  const state = isFinal(job.state) ? job.state : null;
  return { state, attempts, crashes, errors, progress, steps, result, blocksKey, ...times };
}

export function isStandIn({ past }: NewJob): boolean {
  return past?.finishedAt === 0;
}

/** For a parent that has ended and does not move. */
function standInFor({ queue, state, result, errors }: StoredParent, child: StoredJob): NewJob {
  const past: Past = {
    state: state === "done" || state === "dead" ? state : "cancelled",
    result,
    errors,
    attempts: 0,
    crashes: 0,
    progress: null,
    steps: null,
    blocksKey: false,
    createdAt: 0,
    runAt: 0,
    startedAt: null,
    finishedAt: 0,
  };
  return { ...PLAIN_JOB, queue: queue ?? child.queue, payload: "null", past };
}
