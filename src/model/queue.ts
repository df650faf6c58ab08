import type { StandardSchemaV1 } from "@standard-schema/spec";
import { type Backoff, parseBackoff } from "./backoff.js";
import { type Annotations, parseAnnotations, type SchemaOption, toStandard, toStored } from "./contract.js";
import { type AttemptError, FINAL_STATES, type FinalState, type JobFields } from "./job.js";
import { type Limit, parseLimit } from "./limit.js";
import { checkQueueName } from "./names.js";
import {
  checkBoolean,
  checkChoice,
  checkFunction,
  checkInteger,
  checkOptions,
  invalidOption,
  isRecord,
  MAX_INT32,
  suggestBeside,
} from "./options.js";
import { type Pin, parsePin } from "./pin.js";
import { DEFAULT_RETENTION, MIN_LEASE, type Policy } from "./policy.js";
import { type Duration, parseDuration } from "./time.js";

export type Retention = Duration | "none" | "forever";

export interface QueueOptions<Input = unknown, Output = Input> {
  schema?: SchemaOption<Input, Output>;
  description?: string;
  annotations?: Annotations;
  /** `attempts` counts the first run too; `Infinity` never gives up. */
  retry?: { attempts?: number; backoff?: Backoff };
  /** How long a silent worker keeps a job. A live worker renews it. */
  lease?: Duration;
  /** The longest that one attempt may run. */
  timeout?: Duration;
  /** The longest that an attempt may go without calling `job.progress`. */
  inactivityTimeout?: Duration;
  /** How long finished jobs are kept: one value, or one for each final state. */
  retention?: Retention | Partial<Record<FinalState, Retention>>;
  /** The queue that gets a copy of each job that dies. Null takes a stored one away. */
  deadLetter?: QueueArgument | null;
  /** Whether a job that expires gets a dead letter too. Default true. */
  deadLetterExpired?: boolean;
  /** Whether a dead letter keeps its job's order key. Default false. */
  deadLetterOrdered?: boolean;
  /** Called after a job's death is stored, in the process that stored it. */
  onDead?(job: JobFields<NoInfer<Input>>, error: AttemptError): unknown;
  /** Whether a dead job blocks the later jobs of its order key (default), or is skipped. */
  order?: { dead: "block" | "skip" };
  /** Tenants are served in turn. */
  fair?: boolean;
  /** Over all workers. */
  limit?: Limit;
  /** For each tenant, over all workers. */
  tenantLimit?: Limit;
  /** How much of a client's `capacity` one of its handlers takes. Default 1. */
  load?: number;
  /** Among queues that share a worker or a capacity, higher goes first. Default 0. */
  priority?: number;
  /** Only these processes consume it. */
  pin?: Pin;
  /** Whether a handler's span joins the trace that enqueued the job. Default true. */
  carryTrace?: boolean;
}

/** A queue's name, contract and policy. Producers send `Input`; handlers get `Output`. */
export interface Queue<Input = unknown, Output = Input> {
  readonly kind: "queue";
  readonly name: string;
  readonly schema: StandardSchemaV1<Input, Output> | undefined;
  /** @internal Only the options that were given. */
  readonly stated: Partial<Policy>;
  /** @internal */
  readonly onDead: QueueOptions["onDead"];
}

export type QueueArgument<Input = unknown, Output = Input> = Queue<Input, Output> | string;

const suggestQueueOption = suggestBeside([
  [["attempts", "backoff"], "It goes inside retry."],
  [["concurrency"], "For one worker, give it to client.work. For all of them together, it goes inside limit."],
]);

export const QUEUE_OPTIONS = [
  "schema",
  "description",
  "annotations",
  "retry",
  "lease",
  "timeout",
  "inactivityTimeout",
  "retention",
  "deadLetter",
  "deadLetterExpired",
  "deadLetterOrdered",
  "onDead",
  "order",
  "fair",
  "limit",
  "tenantLimit",
  "load",
  "priority",
  "pin",
  "carryTrace",
];

export function defineQueue<Input = unknown, Output = Input>(
  name: string,
  options: QueueOptions<Input, Output> = {},
): Queue<Input, Output> {
  checkQueueName(name);
  checkOptions(options, QUEUE_OPTIONS, "defineQueue", suggestQueueOption);
  const { onDead } = options;
  const schema = options.schema === undefined ? undefined : toStandard(options.schema);
  if (onDead !== undefined) checkFunction(onDead, "onDead");
  return Object.freeze({
    kind: "queue",
    name,
    schema,
    stated: { ...(schema && toStored(schema)), ...statedPolicy(name, options), ...statedFlow(options) },
    onDead,
  });
}

export function isDefinition(queue: unknown): queue is Queue {
  return isRecord(queue) && queue.kind === "queue" && isRecord(queue.stated);
}

export function queueName(queue: unknown, field = "queue"): string {
  if (isDefinition(queue)) return queue.name;
  if (typeof queue !== "string") throw invalidOption(field, "a name or the result of defineQueue()", queue);
  return checkQueueName(queue, field);
}

function statedPolicy(name: string, options: QueueOptions): Partial<Policy> {
  const { description, retry = {}, lease, timeout, inactivityTimeout, retention, deadLetter } = options;
  const policy: Partial<Policy> = {};
  if (description !== undefined) {
    if (typeof description !== "string") throw invalidOption("description", "text", description);
    policy.description = description;
  }
  if (options.annotations !== undefined) policy.annotations = parseAnnotations(options.annotations);
  checkOptions(retry, ["attempts", "backoff"], "retry");
  if (retry.attempts !== undefined) {
    policy.attempts = retry.attempts === Infinity ? null : checkInteger(retry.attempts, "retry.attempts", 1);
  }
  if (retry.backoff !== undefined) policy.backoff = parseBackoff(retry.backoff);
  if (lease !== undefined) policy.lease = parseDuration(lease, "lease", MIN_LEASE);
  if (timeout !== undefined) policy.timeout = parseDuration(timeout, "timeout", 1);
  if (inactivityTimeout !== undefined) {
    policy.inactivityTimeout = parseDuration(inactivityTimeout, "inactivityTimeout", 1);
  }
  if (retention !== undefined) policy.retention = parseRetention(retention);
  if (deadLetter !== undefined) {
    policy.deadLetter = deadLetter === null ? null : queueName(deadLetter, "deadLetter");
    if (policy.deadLetter === name) throw invalidOption("deadLetter", "another queue", name);
  }
  for (const flag of ["deadLetterExpired", "deadLetterOrdered", "carryTrace"] as const) {
    if (options[flag] !== undefined) policy[flag] = checkBoolean(options[flag], flag);
  }
  return policy;
}

function statedFlow({ order, fair, limit, tenantLimit, load, priority, pin }: QueueOptions): Partial<Policy> {
  const policy: Partial<Policy> = {};
  if (order !== undefined) {
    checkOptions(order, ["dead"], "order");
    policy.order = { dead: checkChoice(order.dead, "order.dead", ["block", "skip"]) };
  }
  if (fair !== undefined) policy.fair = checkBoolean(fair, "fair");
  if (limit !== undefined) policy.limit = parseLimit(limit, "limit");
  if (tenantLimit !== undefined) policy.tenantLimit = parseLimit(tenantLimit, "tenantLimit");
  if (load !== undefined) policy.load = checkInteger(load, "load", 1);
  if (priority !== undefined) policy.priority = checkInteger(priority, "priority", -MAX_INT32);
  if (pin !== undefined) policy.pin = parsePin(pin);
  return policy;
}

function parseRetention(retention: unknown): Policy["retention"] {
  if (isRecord(retention)) checkOptions(retention, FINAL_STATES, "retention");
  const parse = (state: FinalState): number | null => {
    const value = isRecord(retention) ? (retention[state] ?? DEFAULT_RETENTION) : retention;
    if (value === "forever" || value === Infinity) return null;
    if (value === "none") return 0;
    const field = isRecord(retention) ? `retention.${state}` : "retention";
    try {
      return parseDuration(value, field);
    } catch {
      throw invalidOption(field, 'a duration such as "7d", "none" or "forever"', value);
    }
  };
  return { done: parse("done"), dead: parse("dead"), cancelled: parse("cancelled") };
}
