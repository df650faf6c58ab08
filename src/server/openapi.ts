import type { SchemaObject } from "../schema/json.js";
import { parametersOf } from "./http/router.js";
import { isJsonParameter } from "./input.js";
import { inputSchema, type Route, takesBody } from "./route.js";
import { INTEGER, record, TEXT } from "./routes/shapes.js";

/** Of the routes, and not of the package. It rises when they gain something. */
const API_VERSION = "1.0.0";

const PROBLEM = record({ type: TEXT, title: TEXT, status: INTEGER, code: TEXT, detail: TEXT }, { field: TEXT });
const IDEMPOTENCY_KEY = {
  name: "Idempotency-Key",
  in: "header",
  description: "For 24 hours, a request with the same key gets the same jobs.",
  schema: TEXT,
};

const content = (schema: SchemaObject, type = "application/json"): object => ({ content: { [type]: { schema } } });

export function toOpenApi(routes: readonly Route[], base: string): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: toOperation(route) };
  for (const [path, summary] of Object.entries({
    healthz: "Say that it runs",
    readyz: "Say whether its stores answer",
  })) {
    const responses = { 200: { description: "Yes." }, default: { $ref: "#/components/responses/Problem" } };
    paths[`/${path}`] = { get: { operationId: path, summary, tags: ["store"], security: [], responses } };
  }
  return {
    openapi: "3.1.0",
    info: {
      title: "aftercommit",
      version: API_VERSION,
      description: "Queues, topics, schedules, caches and change history.",
    },
    servers: [{ url: base || "/" }],
    paths,
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      responses: {
        Problem: { description: "Why it was refused, or failed.", ...content(PROBLEM, "application/problem+json") },
      },
    },
  };
}

function toOperation(route: Route): object {
  const { name, summary, group, role, path, input = {}, required = [], createsJobs, reply } = route;
  const hasBody = takesBody(route);
  const inQuery = Object.entries(hasBody ? {} : input).map(([name, schema]) => ({
    name,
    in: "query",
    required: required.includes(name),
    ...(isJsonParameter(schema) ? content(schema) : { schema, ...("items" in schema && { explode: false }) }),
  }));
  const answer = reply && content(reply, reply.type === "string" ? "text/plain" : undefined);
  return {
    operationId: name,
    summary,
    tags: [group],
    security: [{ token: role === null ? [] : [role] }],
    parameters: [
      ...parametersOf(path).map((name) => ({ name, in: "path", required: true, schema: TEXT })),
      ...inQuery,
      ...(createsJobs ? [IDEMPOTENCY_KEY] : []),
    ],
    ...(hasBody && route.input && { requestBody: { required: required.length > 0, ...content(inputSchema(route)) } }),
    responses: {
      [answer ? 200 : 204]: { description: createsJobs ? "No job was new." : "Done.", ...answer },
      ...(createsJobs && { 201: { description: "It is committed.", ...answer } }),
      default: { $ref: "#/components/responses/Problem" },
    },
  };
}
