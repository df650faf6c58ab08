import { AftercommitError } from "../model/errors.js";
import { checkOptions, describe, invalidOption, isRecord, suggest } from "../model/options.js";
import { checkTemplate, type Fill, render } from "./template.js";

/** Text is never read as a template. */
export type StaticTag = string | { template: string };

/** One tag for each row: the prefix, and the row's value of that field. */
export interface FieldTag {
  field: string;
  prefix?: string;
}

export type Tags<Value = unknown, Args extends unknown[] = []> =
  readonly (StaticTag | FieldTag)[] | ((value: Value, ...args: Args) => readonly string[]);

export interface ParsedTags {
  /** Those that are known before the value is. */
  known: string[];
  /** Undefined if there are no others. */
  ofValue: ((value: unknown) => string[]) | undefined;
}

const NO_TAGS: ParsedTags = { known: [], ofValue: undefined };

/** A database would change half of a surrogate pair, so it is changed here too. */
export function checkTag(tag: unknown, field: string): string {
  if (typeof tag !== "string" || tag === "") throw invalidOption(field, "text that is not empty", tag);
  return tag.replace(/[\p{Cs}\0]/gu, "\ufffd");
}

export function checkFieldTag(tag: Record<string, unknown>, where: string): Required<FieldTag> {
  checkOptions(tag, ["field", "prefix"], where);
  const { field, prefix = "" } = tag;
  return { field: checkTag(field, `${where}.field`), prefix: prefix === "" ? "" : checkTag(prefix, `${where}.prefix`) };
}

export function staticTag(tag: unknown, where: string, fill: Fill): string {
  if (!isRecord(tag)) return checkTag(tag, where);
  if ("field" in tag) throw invalidOption(where, 'text such as "product:7", or { template }', tag);
  checkOptions(tag, ["template"], where);
  return checkTag(render(checkTemplate(tag.template, `${where}.template`), fill), where);
}

export function parseTags(tags: unknown, fill: Fill): ParsedTags {
  if (tags === undefined) return NO_TAGS;
  if (typeof tags === "function") {
    return { known: [], ofValue: (value) => asList(tags(value)).map((tag, at) => checkTag(tag, `tags[${at}]`)) };
  }
  const known: string[] = [];
  const fields: Required<FieldTag>[] = [];
  for (const [at, tag] of asList(tags).entries()) {
    if (isRecord(tag) && !("template" in tag)) fields.push(checkFieldTag(tag, `tags[${at}]`));
    else known.push(staticTag(tag, `tags[${at}]`, fill));
  }
  const ofValue = (value: unknown): string[] => fields.flatMap((tag) => tagsOfRows(value, tag));
  return { known, ofValue: fields.length === 0 ? undefined : ofValue };
}

function asList(tags: unknown): unknown[] {
  if (Array.isArray(tags)) return tags;
  throw invalidOption("tags", "an array, or a function that gives one", tags);
}

/** A row without the field is an error, since no invalidation would ever reach it. */
function tagsOfRows(value: unknown, { field, prefix }: Required<FieldTag>): string[] {
  return [value].flat().flatMap((row) => {
    if (row === null) return [];
    if (!isRecord(row) || row[field] === undefined) {
      const advice = isRecord(row) && Object.keys(row).length > 0 ? ` ${suggest(field, Object.keys(row))}` : "";
      const message = `A tag is drawn from the field ${describe(field)}, which a cached row lacks.${advice}`;
      throw new AftercommitError("INVALID_OPTION", message, { field: "tags" });
    }
    return [row[field]].flat().flatMap((item) => {
      if (item === null || item === "") return [];
      if (item instanceof Uint8Array) return prefix + Buffer.from(item).toString("hex");
      if (typeof item === "object") throw invalidOption("tags", "text, a number or bytes", item, `The field ${field}`);
      return checkTag(prefix + String(item), "tags");
    });
  });
}
