import { AftercommitError } from "./errors.js";
import { redact } from "./redact.js";

/** A short, safe rendering of a value for an error message. */
export function describe(value: unknown): string {
  if (typeof value === "string") {
    const text = redact(value.slice(0, 500));
    return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
  }
  if (typeof value === "bigint") return "a BigInt";
  if (typeof value === "function" || typeof value === "symbol") return `a ${typeof value}`;
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return "an array";
  const type: unknown = Object.getPrototypeOf(value)?.constructor?.name;
  return type && type !== "Object" ? `an instance of ${String(type)}` : "an object";
}

export function invalidOption(field: string, expected: string, value: unknown, subject = field): AftercommitError {
  return new AftercommitError("INVALID_OPTION", `${subject} must be ${expected}, but it is ${describe(value)}.`, {
    field,
  });
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Objects made by a literal or JSON.parse, in any realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isRecord(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** An Error, a Date or a signal has no keys, and would pass as options that say nothing. */
function isOptions(value: unknown): value is object {
  return isPlainObject(value) || Object.prototype.toString.call(value) === "[object Object]";
}

/** Refuses anything but an object whose keys are all `known`. `where` names the call or the option. */
export function checkOptions(options: unknown, known: readonly string[], where: string, advise = suggest): void {
  if (!isOptions(options))
    throw invalidOption(
      "options",
      `an object${known[0] ? ` such as { ${known[0]} }` : ""}`,
      options,
      `The options of ${where}`,
    );
  for (const key in options) {
    if (known.includes(key)) continue;
    throw new AftercommitError("UNKNOWN_OPTION", `${where} has no option ${describe(key)}. ${advise(key, known)}`, {
      field: key,
    });
  }
}

/** For a call that has no options. Ignoring one, such as a tenant or a tx, would do more than was asked. */
export function checkNoOptions(options: unknown, where: string): void {
  if (isRecord(options)) checkOptions(options, [], where);
}

export function isNear(word: string, name: string): boolean {
  return editDistance(word.slice(0, 64).toLowerCase(), name.toLowerCase()) <= 2;
}

const MOST_CHOICES = 40;

export function suggest(word: string, known: readonly string[]): string {
  const typed = word.slice(0, 64).toLowerCase();
  const [nearest] = known
    .map((name) => ({ name, distance: editDistance(typed, name.toLowerCase()) }))
    .sort((a, b) => a.distance - b.distance);
  if (!nearest) return "It takes none.";
  const question = `Did you mean "${nearest.name}"?`;
  if (isNear(word, nearest.name) || known.length > MOST_CHOICES) return question;
  const choices = `The choices are ${known.join(", ")}.`;
  return nearest.distance <= Math.max(typed.length, nearest.name.length) / 2 ? `${question} ${choices}` : choices;
}

/** As `suggest`, with advice for the names that users bring from other queues. */
export function suggestBeside(advice: [names: string[], advice: string][]): typeof suggest {
  return (word, known) => advice.find(([names]) => names.includes(word))?.[1] ?? suggest(word, known);
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 1; row <= a.length; row++) {
    const current = [row];
    for (let column = 1; column <= b.length; column++) {
      const replace = above[column - 1]! + (a[row - 1] === b[column - 1] ? 0 : 1);
      current.push(Math.min(replace, above[column]! + 1, current[column - 1]! + 1));
    }
    above = current;
  }
  return above[b.length]!;
}

export const MAX_INT32 = 2 ** 31 - 1;

export function checkInteger(value: unknown, field: string, min: number, max = MAX_INT32): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidOption(field, `a whole number from ${min} to ${max}`, value);
}

export function checkChoice<Choice extends string>(value: unknown, field: string, choices: readonly Choice[]): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  throw invalidOption(field, `one of ${choices.map((choice) => `"${choice}"`).join(", ")}`, value);
}

export function checkBoolean(value: unknown, field: string): boolean {
  if (typeof value === "boolean") return value;
  throw invalidOption(field, "true or false", value);
}

export function checkFunction(value: unknown, field: string): void {
  if (typeof value !== "function") throw invalidOption(field, "a function", value);
}

export function checkSignal(value: unknown): void {
  if (value !== undefined && !(value instanceof AbortSignal)) throw invalidOption("signal", "an AbortSignal", value);
}
