// The values that attributes of queues, topics and subscriptions may have. Each gives its normal form, or undefined.
import { isDeepStrictEqual } from "node:util";
import { parseObject, toInteger } from "./input.js";
import { NOT_XML } from "./xml.js";

export type Rule = [expected: string, normal: (text: string) => string | undefined];

export const range = (min: number, max: number): Rule => [
  `a whole number from ${min} to ${max}`,
  (text) => (toInteger(text) >= min && toInteger(text) <= max ? String(Number(text)) : undefined),
];

export const oneOf = (...choices: string[]): Rule => [
  `one of ${choices.join(", ")}`,
  (text) => choices.find((one) => one === text),
];

export const FLAG: Rule = ["true or false", (text) => (/^(true|false)$/i.test(text) ? text.toLowerCase() : undefined)];
export const ANY_TEXT: Rule = ["text", (text) => (text.length <= 2048 && !NOT_XML.test(text) ? text : undefined)];

const DEEPEST = 32;

const isShallow = (value: unknown, levels: number): boolean =>
  typeof value !== "object" ||
  value === null ||
  (levels > 0 && Object.values(value).every((part) => isShallow(part, levels - 1)));

/** Empty text takes it away. */
export function jsonOf(expected: string, fits: (value: Record<string, unknown>) => boolean = () => true): Rule {
  const normal = (text: string): string | undefined => {
    const value = text.length <= 262_144 && !NOT_XML.test(text) ? parseObject(text) : undefined;
    return text === "" || (value && isShallow(value, DEEPEST) && fits(value)) ? text : undefined;
  };
  return [expected, normal];
}

export function normalised(
  given: Map<string, string>,
  rules: Record<string, Rule>,
  refuse: (name: string, expected: string | undefined) => Error,
): [string, string][] {
  return [...given].map(([name, text]) => {
    const [expected, normal] = Object.hasOwn(rules, name) ? rules[name]! : [];
    const value = normal?.(text);
    if (value === undefined) throw refuse(name, expected);
    return [name, value];
  });
}

/** JSON that differs only in its spaces, in the order of its keys or in quotes around a number is the same. */
export function isSameValue(a: string | undefined, b: string): boolean {
  const parsed = (text: string): unknown =>
    parseObject(text) ? JSON.parse(text, (_, part) => (typeof part === "number" ? String(part) : part)) : text;
  return isDeepStrictEqual(parsed(a ?? ""), parsed(b));
}
