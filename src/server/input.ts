// Reads a request's query or body, and checks it against the route's schema.
import { isUtf8 } from "node:buffer";
import { formatPath } from "../model/codec.js";
import { messageOf } from "../model/errors.js";
import { describe, suggest } from "../model/options.js";
import { type CompiledSchema, compileSchema } from "../schema/compile.js";
import { parseExactJson } from "../schema/exact-json.js";
import { own, type SchemaObject, setOwn } from "../schema/json.js";
import type { Incoming } from "./http/exchange.js";
import { Problem } from "./http/problem.js";
import { decode } from "./http/router.js";
import { inputSchema, type Route, takesBody } from "./route.js";

const JSON_TYPE = /^application\/json\s*(;\s*charset="?utf-8"?\s*)?$/i;
const compiled = new Map<Route, CompiledSchema>();

export async function readInput(
  route: Route,
  request: Incoming,
  query: string,
  maxBytes: number,
): Promise<Record<string, unknown>> {
  const hasBody = takesBody(route);
  if (hasBody && query) throw invalid("This route takes its options in the body, and has no query.");
  // A filter that was ignored would make a DELETE take more than was asked.
  if (!hasBody && (Number(request.header("content-length")) > 0 || request.header("transfer-encoding")))
    throw invalid("This route takes its options in the query, and has no body.");
  const input = hasBody ? await readBody(request, maxBytes) : parseQuery(query, route.input ?? {});
  if (!compiled.has(route)) compiled.set(route, compileSchema(inputSchema(route)));
  const [error] = compiled.get(route)!.validate(input);
  if (!error) return input as Record<string, unknown>;
  const { code, path, message } = error;
  const field = formatPath("", path).replace(/^\./, "");
  const advice =
    code === "additionalProperties" && path.length === 1 ? ` ${suggest(field, Object.keys(route.input ?? {}))}` : "";
  throw invalid(`${field || "The body"} ${message}.${advice}`, field || undefined);
}

export function invalid(message: string, field?: string): Problem {
  return new Problem("INVALID_REQUEST", message, { field });
}

async function readBody(request: Incoming, maxBytes: number): Promise<unknown> {
  const bytes = Number(request.header("content-length")) > maxBytes ? undefined : await request.body(maxBytes);
  if (!bytes) throw new Problem("BODY_TOO_LARGE", `The body is over the limit of ${maxBytes} bytes.`);
  if (bytes.length === 0) return {};
  const [type = "", encoding = "identity"] = [request.header("content-type"), request.header("content-encoding")];
  if (!JSON_TYPE.test(type))
    throw new Problem("UNSUPPORTED_MEDIA_TYPE", `Content-Type must be application/json, but it is ${describe(type)}.`);
  if (encoding !== "identity")
    throw new Problem("UNSUPPORTED_MEDIA_TYPE", `The body must not be compressed, but it is ${describe(encoding)}.`);
  if (!isUtf8(bytes)) throw invalid("The body is not UTF-8.");
  return parseJson(bytes.toString().replace(/^\ufeff/, ""), "The body");
}

function parseJson(text: string, subject: string): unknown {
  try {
    return parseExactJson(text);
  } catch (error) {
    throw invalid(`${subject} ${error instanceof SyntaxError ? "is not JSON" : "cannot be read"}: ${messageOf(error)}`);
  }
}

function parseQuery(query: string, schemas: Record<string, SchemaObject>): unknown {
  const input = {};
  for (const pair of query.split("&").filter(Boolean)) {
    const [key = "", ...rest] = pair.replaceAll("+", " ").split("=");
    const name = decode(key, "A name in the query");
    if (Object.hasOwn(input, name)) throw invalid(`${describe(name)} is given twice.`, name);
    setOwn(input, name, fromText(decode(rest.join("="), name), own(schemas, name) as SchemaObject | undefined, name));
  }
  return input;
}

/** Text that is not of the schema's type stays text, for the schema to refuse. */
function fromText(text: string, schema: SchemaObject | undefined, name: string): unknown {
  if (!schema) return text;
  if (isJsonParameter(schema)) return parseJson(text, name);
  const types = [schema.type].flat();
  if (types.includes("array")) return text.split(",");
  if (types.includes("boolean") && /^(true|false)$/.test(text)) return text === "true";
  return (types.includes("integer") || types.includes("number")) && /^-?\d{1,15}$/.test(text) ? Number(text) : text;
}

/** A value of any type is written as JSON in a query. */
export function isJsonParameter(schema: SchemaObject): boolean {
  return schema.type === undefined && schema.enum === undefined;
}
