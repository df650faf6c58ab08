// The values that attributes of queues, topics and subscriptions may have. Each gives its normal form, or undefined.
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

/** Empty text takes it away. */
export function jsonOf(expected: string, fits: (value: Record<string, unknown>) => boolean = () => true): Rule {
  const normal = (text: string): string | undefined => {
    const value = text.length <= 262_144 && !NOT_XML.test(text) ? parseObject(text) : undefined;
    return text === "" || (value && fits(value)) ? text : undefined;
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

/** JSON that differs only in its spaces is the same. */
export function isSameValue(a: string | undefined, b: string): boolean {
  const [one, other] = [a ?? "", b].map((text) => (text.startsWith("{") ? JSON.stringify(parseObject(text)) : text));
  return one === other;
}
