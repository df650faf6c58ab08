import type { Client } from "../client/client.js";
import type { SchemaObject } from "../schema/json.js";
import type { Caller, Role } from "./access/caller.js";
import type { Incoming } from "./http/exchange.js";
import type { Site } from "./site.js";

export interface Call<Input = Record<string, unknown>> {
  site: Site;
  client: Client;
  caller: Caller;
  request: Incoming;
  /** The path under which this namespace's routes lie. */
  base: string;
  /** Those that the route's path names. The caller may use whatever they stand for. */
  params: Record<"queue" | "topic" | "id" | "receipt" | "schedule" | "message" | "name", string>;
  /** The checked query of a GET or a DELETE, and otherwise the body. Its `tenant` is set for a caller who has one. */
  input: Input;
}

/** What is served, checked, authorised and documented, from one definition. */
export interface Route<Input = Record<string, unknown>> {
  /** OpenAPI's operationId, and the action in the audit record. */
  name: string;
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  path: string;
  summary: string;
  /** OpenAPI's tag. */
  group?: string;
  /** Null lets in every caller who is known. */
  role: Role | null;
  /**
   * Which limited callers may use it. "queues": those limited to some queues. "tenants": those of one tenant.
   * The handler must keep to whatever the path and the input's `tenant` do not cover.
   */
  serves?: readonly ("queues" | "tenants")[];
  input?: Record<string, SchemaObject>;
  required?: readonly string[];
  /** It takes an Idempotency-Key, and answers 201 if it has made a job. */
  createsJobs?: boolean;
  /** It changes nothing, though it is a POST. */
  isHarmless?: boolean;
  /** Left out, the answer is 204. */
  reply?: SchemaObject;
  /** Gives a `Reply`, or the value for one. */
  handle(call: Call<Input>): unknown;
}

export const EVERYONE = ["queues", "tenants"] as const;

/** The input's type is the author's word for what the schema accepts. */
export function route<Input = Record<string, never>>(definition: Route<Input>): Route {
  return definition as Route;
}

export function takesBody({ method }: Route): boolean {
  return method !== "GET" && method !== "DELETE";
}

export function inputSchema({ input = {}, required = [] }: Route): SchemaObject {
  return { type: "object", properties: input, required, additionalProperties: false };
}
