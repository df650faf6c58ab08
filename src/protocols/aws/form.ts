// The query protocol's requests: a form whose names are paths with dots.
import { describe } from "../../model/options.js";
import { AwsError } from "./errors.js";

export type Pairs = [name: string, value: string][];
export type Tree = { [name: string]: Tree | string };

const MOST_PAIRS = 5000;
const DEEPEST = 10;

const malformed = (problem: string): AwsError => new AwsError("MalformedQueryString", problem);

export function parsePairs(text: string): Pairs {
  const parts = text.split("&", MOST_PAIRS + 1).filter(Boolean);
  if (parts.length > MOST_PAIRS) throw malformed(`There are over ${MOST_PAIRS} parameters.`);
  return parts.map((part) => {
    const at = `${part}=`.indexOf("=");
    try {
      const decode = (half: string): string => decodeURIComponent(half.replaceAll("+", " "));
      return [decode(part.slice(0, at)), decode(part.slice(at + 1))];
    } catch {
      throw malformed(`The parameter ${describe(part.slice(0, at))} is not percent-encoded UTF-8.`);
    }
  });
}

export const valueIn = (pairs: Pairs, wanted: string): string | undefined =>
  pairs.find(([name]) => name === wanted)?.[1];

export function toTree(pairs: Pairs): Tree {
  const root: Tree = Object.create(null);
  for (const [name, value] of pairs) {
    const steps = name.split(".", DEEPEST + 1);
    const last = steps.pop()!;
    let node: Tree | string = root;
    for (const step of steps) if (typeof node !== "string") node = node[step] ??= Object.create(null) as Tree;
    if (typeof node === "string" || last in node || steps.length === DEEPEST)
      throw malformed(`The parameter ${describe(name)} clashes with another.`);
    node[last] = value;
  }
  return root;
}

/** Its numbered children in order. An empty list is sent as empty text. */
export function itemsOf(node: Tree | string | undefined): (Tree | string)[] {
  if (node === undefined || node === "") return [];
  // SQS's own examples leave the number out of a single item.
  if (typeof node === "string" || !Object.keys(node).every((key) => /^\d{1,9}$/.test(key))) return [node];
  return Object.values(node);
}

/** A list of entries as an object. */
export function mapOf(node: Tree | string | undefined, key: string, value: string): Record<string, unknown> {
  return Object.fromEntries(
    itemsOf(node).map((entry) => {
      if (typeof entry === "string" || typeof entry[key] !== "string") throw malformed(`An entry lacks its ${key}.`);
      return [entry[key], entry[value] ?? ""];
    }),
  );
}
