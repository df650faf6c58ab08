// The JSON Schemas that routes share. They check a value's type, and the library checks the rest.
import { JOB_STATES } from "../../model/job.js";
import { DEDUP_MODES } from "../../model/job-options.js";
import type { SchemaObject } from "../../schema/json.js";

type Shapes = Record<string, SchemaObject>;

export const described = (schema: SchemaObject, description: string): SchemaObject => ({ ...schema, description });
export const listOf = (items: SchemaObject, more?: SchemaObject): SchemaObject => ({ type: "array", items, ...more });
export const mapOf = (values: SchemaObject): SchemaObject => ({ type: "object", additionalProperties: values });
export const upTo = (maximum: number, minimum = 1): SchemaObject => ({ type: "integer", minimum, maximum });

/** For input, where a property that is not known is a mistake. */
export function strict(properties: Shapes, required: string[] = []): SchemaObject {
  return { type: "object", properties, required, additionalProperties: false };
}

/** For replies, which later releases may add to. */
export function record(always: Shapes, sometimes: Shapes = {}): SchemaObject {
  return { type: "object", properties: { ...always, ...sometimes }, required: Object.keys(always) };
}

export const ANY: SchemaObject = {};
export const TEXT = { type: "string" };
export const NAME = { type: "string", minLength: 1, maxLength: 200 };
export const BOOLEAN = { type: "boolean" };
export const INTEGER = { type: "integer" };
export const NUMBER = { type: "number" };
export const OBJECT = { type: "object" };
export const TIME = { type: "string", format: "date-time" };
export const STATE = { enum: JOB_STATES };
export const ID = { type: "string", maxLength: 20 };
export const DURATION = described({ type: ["number", "string"] }, 'Milliseconds, or text such as "30s", "5m" or "7d".');
export const INSTANT = described({ type: ["number", "string"] }, "ISO 8601 with a zone, or milliseconds since 1970.");
export const CURSOR = described(TEXT, "From the page before. The last page has none.");
export const ENCODING = described({ enum: ["base64"] }, "The payload is bytes, written as base64.");
export const COUNT = record({ count: described(INTEGER, "How many were changed.") });

export const MOST_AT_ONCE = 10_000;

export const LIMIT = strict({ concurrency: INTEGER, rate: strict({ max: INTEGER, per: DURATION }, ["max", "per"]) });
export const PAUSE = record({ everyone: BOOLEAN, tenants: mapOf(BOOLEAN) });
export const CONTRACT = { schema: described(OBJECT, "A JSON Schema."), description: TEXT, annotations: OBJECT };
export const PROBLEMS = record({ problems: listOf(record({ breaks: TEXT, field: TEXT, message: TEXT })) });

export const NEW_JOB: Shapes = {
  payload: ANY,
  encoding: ENCODING,
  delay: DURATION,
  runAt: INSTANT,
  priority: INTEGER,
  expiresIn: DURATION,
  expiresAt: INSTANT,
  tenant: NAME,
  headers: mapOf(TEXT),
  orderKey: NAME,
  cost: INTEGER,
  dedup: strict({ key: NAME, mode: { enum: DEDUP_MODES }, window: DURATION }, ["key"]),
  after: listOf(TEXT, { maxItems: 1000 }),
  ifParentFails: { enum: ["fail", "run"] },
};

export const ENQUEUED = record({ id: ID, outcome: { enum: ["created", "duplicate", "replaced"] } }, { queue: NAME });

const FIELDS = { id: ID, queue: NAME, payload: ANY, attempt: INTEGER, headers: mapOf(TEXT), context: mapOf(TEXT) };
const MORE_FIELDS = { encoding: ENCODING, tenant: NAME, orderKey: TEXT, topic: NAME };

export const DELIVERY = record({ ...FIELDS, receipt: TEXT }, MORE_FIELDS);
export const ERROR = record({ attempt: INTEGER, at: TIME, name: TEXT, message: TEXT }, { code: TEXT, stack: TEXT });

export const JOB = record(
  {
    ...FIELDS,
    state: STATE,
    priority: INTEGER,
    cost: INTEGER,
    blocksKey: BOOLEAN,
    createdAt: TIME,
    runAt: TIME,
    steps: listOf(record({ name: TEXT, at: TIME }, { result: ANY })),
    errors: listOf(ERROR),
  },
  { ...MORE_FIELDS, result: ANY, progress: ANY, worker: TEXT, expiresAt: TIME, startedAt: TIME, finishedAt: TIME },
);
