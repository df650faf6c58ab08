import { describe } from "../../model/options.js";
import { keepsItsDigits, parseExactJson } from "../../schema/exact-json.js";
import type { ColumnRule } from "./csv-schema.js";

export type CellReader = (cell: string) => unknown;
type DecimalMark = "." | "," | "unknown";

/** A cell stays text, unless the schema gives its column other types, and does not take that text. */
export function cellReader(rule: ColumnRule | undefined, column: string, mark: DecimalMark): CellReader {
  if (!rule) return (cell) => cell;
  const { types, required, takesText } = rule;

  return (cell) => {
    if (takesText(cell)) return cell;
    const text = cell.trim();
    if (text === "" && !required) return undefined;
    if (/^(null)?$/i.test(text) && types.includes("null")) return null;
    if (types.every((type) => type === "string" || type === "null") && types.includes("string")) return cell;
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
