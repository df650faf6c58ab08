import { describe, isRecord } from "../../model/options.js";
import { keepsItsDigits, parseExactJson } from "./exact-json.js";

export type Schema = Record<string, unknown>;
export type CellReader = (cell: string) => unknown;
type DecimalMark = "." | "," | "unknown";

export function propertiesOf(schema: Schema | undefined): Schema {
  return isRecord(schema?.properties) ? schema.properties : {};
}

export function requiredOf(schema: Schema | undefined): string[] {
  return Array.isArray(schema?.required) ? schema.required : [];
}

/** A cell stays text, unless the schema gives its column types and text is not among them. */
export function cellReader(schema: Schema | undefined, column: string, mark: DecimalMark): CellReader {
  const properties = propertiesOf(schema);
  const types = Object.hasOwn(properties, column) ? typesOf(properties[column], schema!, 0) : ["string"];
  if (types.includes("string")) return (cell) => cell;
  const isRequired = requiredOf(schema).includes(column);

  return (cell) => {
    const text = cell.trim();
    if (text === "" && !isRequired) return undefined;
    if (/^(null)?$/i.test(text) && types.includes("null")) return null;
    const refuse = (advice: string): Error =>
      new Error(`Column ${describe(column)} is ${describe(cell)}, and must be ${types.join(" or ")}. ${advice}`.trim());
    if (types.includes("boolean") && /^(true|false)$/i.test(text)) return text.toLowerCase() === "true";
    if (types.includes(text[0] === "[" ? "array" : text[0] === "{" ? "object" : "")) return parseExactJson(text);
    if (types.includes("number") || types.includes("integer")) {
      return readNumber(text, types.includes("number"), mark, refuse);
    }
    if (types.includes("boolean") && /^[01]$/.test(text)) return text === "1";
    throw refuse(types.includes("boolean") ? "Write true or false." : "Write it as JSON.");
  };
}

function readNumber(text: string, fractions: boolean, mark: DecimalMark, refuse: (advice: string) => Error): number {
  if (mark === "unknown" && /^[-+]?([1-9]\d{0,2}\.\d{3}|\d*,\d+)$/.test(text)) {
    throw refuse('Name the decimal mark with --decimal "." or --decimal ",".');
  }
  const plain = mark === "," ? text.replace(/[.,]/g, (found) => (found === "," ? "." : ",")) : text;
  // A spreadsheet writes a long id as 1.23457E+15, with its last digits gone, so an integer takes no exponent.
  if (!(fractions ? /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i : /^[-+]?\d+(\.00?)?$/).test(plain)) {
    throw refuse("Write plain digits, without units or thousands separators.");
  }
  if (!keepsItsDigits(plain)) throw refuse("JavaScript cannot hold it exactly, so make it text in the schema.");
  return Number(plain);
}

/** What the schema does not restrict counts as text. */
function typesOf(schema: unknown, root: Schema, depth: number): string[] {
  if (!isRecord(schema) || depth > 10) return ["string"];
  if (schema.type !== undefined) return [schema.type].flat().map(String);
  const values = "const" in schema ? [schema.const] : schema.enum;
  if (Array.isArray(values)) return [...new Set(values.map((value) => (value === null ? "null" : typeof value)))];
  const definition = /^#\/\$defs\/(.+)$/.exec(String(schema.$ref))?.[1];
  const branches = definition && isRecord(root.$defs) ? [root.$defs[definition]] : (schema.anyOf ?? schema.oneOf);
  if (!Array.isArray(branches)) return ["string"];
  return [...new Set(branches.flatMap((branch) => typesOf(branch, root, depth + 1)))];
}
