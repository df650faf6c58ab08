import { toAttemptError } from "../model/attempt-errors.js";
import { decodeHeaders } from "../model/codec.js";
import { applySchema } from "../model/contract.js";
import { AftercommitError, hasCode, messageOf } from "../model/errors.js";
import type { Redaction } from "../model/hooks.js";
import type { AttemptError, JobFields } from "../model/job.js";
import { contextOf } from "../model/job-context.js";
import { blankOut, longestFirst } from "../model/secrets.js";
import { TOPIC_HEADER } from "../model/topic.js";
import { type ClaimedJob, type NewJob, PARENT_FAILED } from "../store/store.js";
import type { ActiveQueue } from "./catalog.js";
import type { Context } from "./context.js";
import type { Values } from "./values.js";

/** A job that this process holds under a claim. */
export interface Held {
  readonly queue: ActiveQueue;
  readonly job: ClaimedJob;
  /** A worker holds it, and not a consumer that settles by hand. */
  readonly hasHandler?: boolean;
  /** Not yet stored, here and for `steps`. It goes with the next renewal, or with the outcome. */
  progress?: string | null;
  steps?: string | null;
  /** All the jobs that its batch handler was given. */
  batch?: readonly Held[] | undefined;
  /** Stored with "done". */
  handedOver?: NewJob[] | undefined;
  /** Until the job starts: the time at which rates counted it. */
  refundAt?: number | null;
}

/** The payload as a consumer gets it. It is a promise only if the schema is asynchronous. */
export function readPayload({ queue, job }: Held): unknown {
  const payload = queue.values.decode(job.payload);
  const schema = queue.definition?.schema;
  return schema ? applySchema(schema, payload, "payload") : payload;
}

/** With the payload as it was enqueued. It never throws: unreadable text is passed on as it is. */
export function fieldsOf({ queue, job }: Held): JobFields {
  return toFields(queue.values, queue.name, job);
}

export function toFields(
  values: Values,
  queue: string,
  job: Omit<ClaimedJob, "payload"> & { payload: string | null },
): JobFields {
  const tenant = job.tenant ?? undefined;
  const headers = orElse(() => decodeHeaders(job.headers), {});
  return {
    id: job.id,
    queue,
    payload: values.read(job.payload),
    attempt: job.attempts + 1,
    tenant,
    orderKey: job.orderKey ?? undefined,
    headers,
    topic: headers[TOPIC_HEADER],
    context: contextOf(tenant, headers),
  };
}

export function redactionOf({ redactor }: Context, held: Held): Redaction {
  return redactor.redact({ ...fieldsOf(held), schema: held.queue.policy.jsonSchema ?? undefined });
}

const secretsOfCall = new WeakMap<readonly Held[], string[]>();

/** As it is stored and logged: without what the plugins keep secret of the job, or of any other in its batch. */
export function recordOf(context: Context, held: Held, thrown: unknown): AttemptError {
  const jobs = held.batch ?? [held];
  if (context.redactor.isOn && !secretsOfCall.has(jobs))
    secretsOfCall.set(jobs, longestFirst(jobs.flatMap((one) => redactionOf(context, one).secrets)));
  const secrets = secretsOfCall.get(jobs) ?? [];
  return toAttemptError(thrown, held.job.attempts + 1, context.now(), (text) => blankOut(text, secrets));
}

/** What user code threw about a job, for the log. */
export function loggable(
  context: Context,
  held: Held | undefined,
  thrown: unknown,
): { message: string; error: unknown } {
  if (!held || !context.redactor.isOn) return { message: messageOf(thrown), error: thrown };
  const error = recordOf(context, held, thrown);
  return { message: error.message, error };
}

/** For a job whose expiry has passed. */
export function expiryError({ expiresAt }: ClaimedJob): AftercommitError {
  return expiresAt === PARENT_FAILED
    ? new AftercommitError("PARENT_FAILED", "A job that it waited for is not done.")
    : new AftercommitError("JOB_EXPIRED", "The job expired before it could start.");
}

/** For a job that cannot start. Another process may have the plugin or the key that this one lacks. */
export function refusal(error: unknown): { kind: "failed" | "refused"; error: unknown } {
  return { kind: hasCode(error, "UNREADABLE_PAYLOAD") ? "failed" : "refused", error };
}

export function orElse<Value>(read: () => Value, fallback: Value): Value {
  try {
    return read();
  } catch {
    return fallback;
  }
}
