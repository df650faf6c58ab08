import { describe, isRecord } from "../../model/options.js";
import { invalid, refusal } from "./errors.js";

/** A request's parameters, in the shape of the JSON protocol. A number or a boolean may be text. */
export class Input {
  readonly fields: Record<string, unknown>;

  constructor(fields: unknown, name = "The request") {
    if (!isRecord(fields)) throw invalid(`${name} must be a structure, but it is ${describe(fields)}.`);
    this.fields = fields;
  }

  text(name: string): string | undefined {
    const value = this.fields[name] ?? undefined;
    if (value === undefined || typeof value === "string") return value;
    throw invalid(`${name} must be text, but it is ${describe(value)}.`);
  }

  required(name: string): string {
    const value = this.text(name);
    if (value) return value;
    throw refusal("missing", `The request must contain the parameter ${name}.`);
  }

  integer(name: string, min: number, max: number): number | undefined {
    const value = this.fields[name] ?? undefined;
    if (value === undefined) return undefined;
    const number = toInteger(value);
    if (number >= min && number <= max) return number;
    throw invalid(`${name} must be a whole number from ${min} to ${max}, but it is ${describe(value)}.`);
  }

  /** A group's, a deduplication's or an attempt's. */
  id(name: string): string | undefined {
    const value = this.text(name);
    if (value === undefined || /^[!-~]{1,128}$/.test(value)) return value;
    throw invalid(`${name} must be 1 to 128 letters, digits and punctuation marks, but it is ${describe(value)}.`);
  }

  list(name: string): unknown[] {
    const value = this.fields[name] ?? [];
    if (Array.isArray(value)) return value;
    throw invalid(`${name} must be a list, but it is ${describe(value)}.`);
  }

  texts(name: string): string[] {
    const items = this.list(name);
    if (items.every((item) => typeof item === "string")) return items;
    throw invalid(`${name} must be a list of texts.`);
  }

  entries(name: string): [string, unknown][] {
    return Object.entries(new Input(this.fields[name] ?? {}, name).fields);
  }

  textMap(name: string): Map<string, string> {
    const entries = this.entries(name);
    if (entries.every(([, value]) => typeof value === "string")) return new Map(entries as [string, string][]);
    throw invalid(`Each value of ${name} must be text.`);
  }
}

export function toInteger(value: unknown): number {
  return /^-?\d{1,15}$/.test(typeof value === "object" ? "" : String(value)) ? Number(value) : Number.NaN;
}

export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
