import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import { type CompiledSchema, compileSchema } from "../schema/compile.js";
import type { GivenSchema } from "../schema/json.js";
import { InvalidSchemaError } from "../schema/place.js";
import { encodeValue, formatPath } from "./codec.js";
import { AftercommitError } from "./errors.js";
import { invalidOption, isPlainObject } from "./options.js";

/** A Standard Schema, or a JSON Schema. */
export type SchemaOption<Input, Output> = StandardSchemaV1<Input, Output> | (GivenSchema & { "~standard"?: never });

/** A schema as it is stored. */
export interface StoredSchema {
  jsonSchema: Record<string, unknown>;
  /** A library's idea of a format may be wider than the standard's, so those of an export are not checked. */
  assertFormats: boolean;
}

/** JSON for tools, stored with a contract. `ord` is read by discovery. */
export type Annotations = Record<string, unknown>;

const MAX_ANNOTATION_BYTES = 64 * 1024;

export function parseAnnotations(annotations: unknown): Annotations {
  if (!isPlainObject(annotations)) throw invalidOption("annotations", "an object", annotations);
  const { ord = {} } = annotations;
  if (!isPlainObject(ord)) throw invalidOption("annotations.ord", "an object", ord);
  if ("ordId" in ord && typeof ord.ordId !== "string") throw invalidOption("annotations.ord.ordId", "text", ord.ordId);
  return JSON.parse(encodeValue(annotations, "annotations", MAX_ANNOTATION_BYTES));
}

export function toStandard<Input, Output>(schema: SchemaOption<Input, Output>): StandardSchemaV1<Input, Output> {
  const given: unknown = schema;
  if (typeof (given as Partial<StandardSchemaV1> | null)?.["~standard"]?.validate === "function") {
    return schema as StandardSchemaV1<Input, Output>;
  }
  const expected = "a JSON Schema, or a Standard Schema such as one from zod or valibot";
  if (!isPlainObject(given)) throw invalidOption("schema", expected, given);
  const compiled = compileStored({ jsonSchema: given, assertFormats: true });
  if (hasNoKeyword(compiled)) {
    const message = `schema must be ${expected}, but this object has no keyword such as "type".`;
    throw new AftercommitError("INVALID_OPTION", message, { field: "schema" });
  }
  return compiled as StandardSchemaV1<Input, Output>;
}

/** Such as { id: "number" }, which would accept everything. */
export function hasNoKeyword(schema: CompiledSchema): boolean {
  return Object.keys(schema.reached[0]!.rules).length === 0;
}

export function compileStored({ jsonSchema, assertFormats }: StoredSchema, owner = ""): CompiledSchema {
  try {
    return compileSchema(jsonSchema, { assertFormats });
  } catch (cause) {
    if (!(cause instanceof InvalidSchemaError)) throw cause;
    throw new AftercommitError("INVALID_SCHEMA", `${owner && `${owner}: `}${cause.message}`, {
      field: "schema",
      cause,
    });
  }
}

export function toStored(schema: StandardSchemaV1): StoredSchema {
  return {
    jsonSchema: exportJsonSchema(schema),
    assertFormats: Reflect.get(schema["~standard"], "assertsFormats") === true,
  };
}

/** The schema's output for `payload`. It is a promise only if the schema is asynchronous. */
export function applySchema(schema: StandardSchemaV1, payload: unknown, root: string): unknown {
  const result = schema["~standard"].validate(payload);
  return result instanceof Promise ? result.then((settled) => outputOf(settled, root)) : outputOf(result, root);
}

function outputOf(result: StandardSchemaV1.Result<unknown>, root: string): unknown {
  if (!result.issues) return result.value;
  const problems = result.issues.slice(0, 5).map(({ path = [], message }) => ({
    field: formatPath(
      root,
      path.map((step) => (typeof step === "object" ? step.key : step)),
    ),
    message,
  }));
  const list = problems.map(({ field, message }) => `${field}: ${message}`).join("; ");
  throw new AftercommitError("INVALID_PAYLOAD", `${list}. Correct the payload to fit the schema.`, {
    field: problems[0]?.field ?? root,
  });
}

/** The JSON Schema of what producers send, or an empty one if the schema's library cannot export it. */
function exportJsonSchema(schema: StandardSchemaV1): Record<string, unknown> {
  try {
    const { jsonSchema } = schema["~standard"] as Partial<StandardJSONSchemaV1.Props>;
    // With these options of zod's and valibot's, one field such as a date does not cost the types of all the others.
    const libraryOptions = { unrepresentable: "any", errorMode: "ignore" };
    return jsonSchema?.input({ target: "draft-2020-12", libraryOptions }) ?? {};
  } catch {
    // Libraries throw for rules that JSON Schema cannot express. The schema itself still validates.
    return {};
  }
}
