import { encodeHeaders, encodeValue } from "../model/codec.js";
import { AftercommitError } from "../model/errors.js";
import { checkName } from "../model/names.js";
import { checkInteger, MAX_INT32 } from "../model/options.js";
import { type Duration, type Instant, parseDuration, parseInstant } from "../model/time.js";
import type { NewJob } from "../store/store.js";

export interface JobOptions {
  delay?: Duration;
  runAt?: Instant;
  /** Higher runs first. Default 0. */
  priority?: number;
  /** A job that has not started this long after it was enqueued becomes `dead`. */
  expiresIn?: Duration;
  expiresAt?: Instant;
  tenant?: string;
  headers?: Record<string, string>;
}

export const JOB_OPTIONS = ["delay", "runAt", "priority", "expiresIn", "expiresAt", "tenant", "headers"];

export function toNewJob(queue: string, payload: unknown, options: JobOptions, maxPayloadBytes: number): NewJob {
  const { delay, runAt, priority, expiresIn, expiresAt, tenant, headers } = options;
  if (delay !== undefined && runAt !== undefined) throw conflict("delay", "runAt");
  if (expiresIn !== undefined && expiresAt !== undefined) throw conflict("expiresIn", "expiresAt");
  const job: NewJob = {
    queue,
    payload: encodeValue(payload, "payload", maxPayloadBytes),
    priority: priority === undefined ? 0 : checkInteger(priority, "priority", -MAX_INT32),
    delay: delay === undefined ? null : parseDuration(delay, "delay"),
    runAt: runAt === undefined ? null : parseInstant(runAt, "runAt"),
    expiresIn: expiresIn === undefined ? null : parseDuration(expiresIn, "expiresIn", 1),
    expiresAt: expiresAt === undefined ? null : parseInstant(expiresAt, "expiresAt"),
    tenant: tenant === undefined ? null : checkName(tenant, "tenant"),
    headers: headers === undefined ? null : encodeHeaders(headers),
  };
  if ((job.expiresIn ?? Infinity) <= (job.delay ?? 0)) throw neverRuns("expiresIn", "delay");
  if ((job.expiresAt ?? Infinity) <= (job.runAt ?? -1)) throw neverRuns("expiresAt", "runAt");
  return job;
}

function conflict(one: string, field: string): AftercommitError {
  return new AftercommitError("INVALID_OPTION", `${one} and ${field} say the same thing. Give only one.`, { field });
}

function neverRuns(field: string, start: string): AftercommitError {
  return new AftercommitError("INVALID_OPTION", `${field} must be later than ${start}, or the job can never run.`, {
    field,
  });
}
