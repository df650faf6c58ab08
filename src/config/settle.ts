import { describe, isPlainObject, suggest } from "../model/options.js";
import { configError, type Layer, locate, nameOf, type Path } from "./layer.js";
import { choicesOf, fits, inWords, isCode, ROOT, type Schema, schemaOfKey } from "./schema.js";

/** The pattern of a default that holds other references, this many levels deep. */
const nested = (depth: number): string =>
  String.raw`(?:(?!\$\{)[^}]${depth > 0 ? String.raw`|\$\{${nested(depth - 1)}\}` : ""})*`;
const REFERENCE = new RegExp(String.raw`\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-(${nested(5)}))?\})?`, "g");

/** Merges the layers, the weakest first, puts in the variables, and checks the result against the schema. */
export function settle(layers: Layer[]): Record<string, unknown> {
  const refuse = (path: Path, problem: string): Error => configError(locate(layers, path), problem, nameOf(path));
  const merged = layers.reduce((base: unknown, layer, index) => {
    const removes = (path: Path): boolean => index > 0 && !layer.isBlank?.(path);
    return merge(base, layer.data, ROOT, [], removes);
  }, {});
  return conform(merged, ROOT, [], refuse) as Record<string, unknown>;
}

/** Settings merge key by key, and null removes one. A list, a payload or a filter is replaced whole. */
function merge(base: unknown, over: unknown, schema: Schema, path: Path, removes: (path: Path) => boolean): unknown {
  const settings = choicesOf(schema).find((one) => one.properties ?? one.additionalProperties);
  if (!settings || !isPlainObject(over) || isCode(over, schema)) return over;
  const merged = new Map(isPlainObject(base) ? Object.entries(base) : []);
  for (const [key, value] of Object.entries(over)) {
    const at = [...path, key];
    const own = schemaOfKey(settings, key);
    if (value === null && own && removes(at)) merged.delete(key);
    else if (value !== undefined && !(value === null && merged.has(key)))
      merged.set(key, merge(merged.get(key), value, own ?? {}, at, removes));
  }
  return Object.fromEntries(merged);
}

type Refuse = (path: Path, problem: string) => Error;

function conform(given: unknown, schema: Schema, path: Path, refuse: Refuse): unknown {
  if (isCode(given, schema)) return given;
  const choices = choicesOf(schema);
  const name = nameOf(path);
  const text =
    typeof given === "string" ? substitute(given, (problem) => refuse(path, `${name} ${problem}`)) : undefined;
  // Variables and flags have only text, and in YAML a key with nothing under it is null.
  const isTyped = choices.every(({ type, enum: values }) => type ?? values);
  const readings =
    text === undefined ? [given, ...(given === null ? [{}, []] : [])] : [text, ...(isTyped ? scalarsIn(text) : [])];
  for (const value of readings) {
    const choice = choices.find((one) => fits(value, one));
    if (choice) return conformParts(value, choice, path, refuse);
  }
  const expected = new Intl.ListFormat("en-GB", { type: "disjunction" }).format(choices.flatMap(inWords));
  // A variable may hold a secret.
  const found =
    path[0] === "server" && path.at(-1) === "token"
      ? "it is not. Put it in quotes"
      : text === undefined || text === given
        ? `it is ${describe(given)}`
        : `the value of ${describe(given)} is not`;
  throw refuse(path, `${name} must be ${expected}, but ${found}.`);
}

function conformParts(value: unknown, schema: Schema, path: Path, refuse: Refuse): unknown {
  if (typeof value === "number" && Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw refuse(path, `${nameOf(path)} is too large for JavaScript to hold exactly. Put it in quotes.`);
  }
  if (Array.isArray(value))
    return value.map((item, index) => conform(item, schema.items ?? {}, [...path, index], refuse));
  if (!isPlainObject(value)) return value;
  const owner = nameOf(path) || "The configuration";
  // A credential whose tenant happens to be undefined must not get every tenant.
  const isStrict = path[0] === "server" && path[1] === "credentials";
  const entries = Object.entries(value)
    .filter(([, child]) => isStrict || child !== undefined)
    .map(([key, child]) => {
      const own = schemaOfKey(schema, key);
      if (own) return [key, conform(child, own, [...path, key], refuse)];
      throw refuse(
        [...path, key],
        `${owner} has no key ${describe(key)}. ${suggest(key, Object.keys(schema.properties!))}`,
      );
    });
  const missing = schema.required?.find((key) => value[key] === undefined);
  if (missing) throw refuse(path, `${owner} needs the key "${missing}".`);
  return Object.fromEntries(entries);
}

function substitute(text: string, refuse: (problem: string) => Error): string {
  return text.replace(REFERENCE, (match, variable: string | undefined, fallback: string | undefined) => {
    if (match === "$${") return "${";
    if (variable === undefined)
      throw refuse(`has a reference that is not \${NAME} or \${NAME:-default}. For the text itself, write $\${.`);
    const value =
      (Object.hasOwn(process.env, variable) && process.env[variable]) || (fallback && substitute(fallback, refuse));
    if (value === undefined) throw refuse(`refers to the variable ${variable}, which is empty or not set.`);
    return value;
  });
}

function scalarsIn(text: string): unknown[] {
  if (text === "true" || text === "false") return [text === "true"];
  return /^(-?\d+(\.\d+)?|Infinity)$/.test(text) ? [Number(text)] : [];
}
