import { appendError } from "../model/attempt-errors.js";
import { backoffDelay, DEFAULT_BACKOFF } from "../model/backoff.js";
import { hasCode, isPermanent, messageOf } from "../model/errors.js";
import {
  ATTEMPTS_HEADER,
  type AttemptError,
  DIED_AT_HEADER,
  ERROR_HEADER,
  ORIGIN_HEADER,
  ORIGIN_ID_HEADER,
} from "../model/job.js";
import { isScheduleKey } from "../model/schedule.js";
import { PLAIN_JOB } from "../store/new-job.js";
import type { NewJob, Settlement } from "../store/store.js";
import type { Context } from "./context.js";
import { fieldsOf, type Held, loggable, recordOf, redactionOf } from "./held.js";

export type Outcome =
  | { kind: "done"; result: unknown }
  /** `delay` replaces the backoff. */
  | { kind: "failed"; error: unknown; delay?: number | undefined }
  /** Its worker went silent, or its consumer's connection broke. */
  | { kind: "crashed"; error: unknown; delay?: number }
  /** It can never run: it has expired, or its payload is invalid. */
  | { kind: "refused"; error: unknown }
  /** `steps` holds the sleep that it is for. */
  | { kind: "snoozed"; delay: number; steps?: string | undefined }
  | { kind: "released" };

/** An outcome, and the write that records it. */
export interface Verdict {
  outcome: Outcome;
  settlement: Settlement;
  error: AttemptError | undefined;
}

const MAX_CRASHES = 10;

/**
 * A crash takes down every job in the process, and most are innocent. So a job's first crash is never
 * its end, and a later one is if no attempt is left.
 */
export function nextCrashIsFatal({ queue, job }: Held): boolean {
  return job.crashes + 1 >= MAX_CRASHES || (job.crashes > 0 && job.attempts + 1 >= (queue.policy.attempts ?? Infinity));
}

/** `jobs` are enqueued with the outcome, whatever it is. */
export function judge(context: Context, held: Held, outcome: Outcome, jobs?: NewJob[]): Verdict {
  const verdict = verdictOn(context, held, outcome);
  if (jobs?.length) verdict.settlement.followUps = [...(verdict.settlement.followUps ?? []), ...jobs];
  return verdict;
}

function verdictOn(context: Context, held: Held, outcome: Outcome): Verdict {
  const { job, queue } = held;
  const settlement: Settlement = {
    id: job.id,
    claim: job.claim,
    state: "ready",
    keep: true,
    delay: 0,
    attempts: job.attempts,
    crashes: job.crashes,
    errors: null,
    progress: held.progress ?? null,
    steps: (outcome.kind === "snoozed" ? outcome.steps : null) ?? held.steps ?? null,
    result: null,
    followUps: null,
    key: job.orderKey === null ? null : { queue: queue.name, name: job.orderKey },
    blocksKey: false,
    refundAt: held.refundAt ?? null,
  };
  const verdict: Verdict = { outcome, settlement, error: undefined };
  const runAgainIn = (delay: number): void => {
    settlement.state = delay > 0 ? "scheduled" : "ready";
    settlement.delay = delay;
  };
  const record = (thrown: unknown): AttemptError => {
    const error = recordOf(context, held, thrown);
    settlement.errors = appendError(job.errors, error);
    return error;
  };

  if (outcome.kind === "snoozed") runAgainIn(outcome.delay);
  if (outcome.kind === "snoozed" || outcome.kind === "released") return verdict;
  if (outcome.kind !== "refused") settlement.attempts++;

  if (outcome.kind === "done") {
    settlement.state = "done";
    settlement.followUps = held.handedOver ?? null;
    settlement.keep = queue.policy.retention.done !== 0;
    try {
      if (outcome.result !== undefined) settlement.result = context.values.encode(outcome.result, "result", queue.name);
    } catch (error) {
      // The work has been done, and must not run again for the sake of its result.
      record(error);
      context.logger.warn(`Job ${job.id} of ${queue.name} is done, but its result was not stored: ${messageOf(error)}`);
    }
    return verdict;
  }

  verdict.error = record(outcome.error);
  if (outcome.kind === "crashed") settlement.crashes++;
  if (isFatal(held, outcome)) {
    settlement.state = "dead";
    settlement.blocksKey = blocksKey(held, outcome);
    settlement.keep = settlement.blocksKey || queue.policy.retention.dead !== 0;
    if (queue.policy.deadLetter !== null && (queue.policy.deadLetterExpired || !hasExpired(outcome))) {
      settlement.followUps = [deadLetter(context, held, queue.policy.deadLetter, settlement.attempts, verdict.error)];
    }
  } else if (outcome.kind === "failed") {
    runAgainIn(outcome.delay ?? backoff(context, held, outcome.error));
  } else if (outcome.kind === "crashed" && job.crashes > 0) {
    runAgainIn(outcome.delay ?? backoff(context, held, outcome.error));
  }
  return verdict;
}

function isFatal(held: Held, outcome: Outcome & { error: unknown }): boolean {
  if (outcome.kind === "crashed") return nextCrashIsFatal(held);
  const exhausted = held.job.attempts + 1 >= (held.queue.policy.attempts ?? Infinity);
  return exhausted || outcome.kind === "refused" || isPermanent(outcome.error);
}

// An expiry asks for the job to be passed over, and a schedule's next run never depends on the last one's fate.
function blocksKey({ job, queue }: Held, outcome: Outcome): boolean {
  if (job.orderKey === null || queue.policy.order.dead === "skip" || isScheduleKey(job.orderKey)) return false;
  return !hasExpired(outcome);
}

const hasExpired = (outcome: Outcome): boolean => outcome.kind === "refused" && hasCode(outcome.error, "JOB_EXPIRED");

function backoff(context: Context, held: Held, thrown: unknown): number {
  const { queue, job } = held;
  try {
    return backoffDelay(queue.policy.backoff, job.attempts + 1, thrown);
  } catch (failure) {
    const { message, error } = loggable(context, held, failure);
    context.logger.error(`The backoff function of ${queue.name} failed, so the default was used: ${message}`, {
      error,
    });
    return backoffDelay(DEFAULT_BACKOFF, job.attempts + 1, thrown);
  }
}

function deadLetter(context: Context, held: Held, target: string, attempts: number, error: AttemptError): NewJob {
  const { job, queue } = held;
  const headers = {
    ...fieldsOf(held).headers,
    ...redactionOf(context, held).headers,
    [ORIGIN_HEADER]: queue.name,
    [ORIGIN_ID_HEADER]: job.id,
    [DIED_AT_HEADER]: error.at.toISOString(),
    [ATTEMPTS_HEADER]: String(attempts),
    [ERROR_HEADER]: error.message,
  };
  return {
    ...PLAIN_JOB,
    queue: target,
    payload: job.payload,
    tenant: job.tenant,
    orderKey: queue.policy.deadLetterOrdered ? job.orderKey : null,
    headers: JSON.stringify(headers),
  };
}
