// What a value can be: the branches of a oneOf or an anyOf, and the types of a list of types, as one flat list.
import { IS_TYPE, isObject, type JsonType, own, type SchemaObject } from "../../schema/json.js";
import type { SchemaNode } from "../../schema/node.js";
import { shown } from "./values.js";

export interface Choice {
  node: SchemaNode;
  /** Undefined where the schema names none. */
  type: JsonType | undefined;
  /** Whether the value was meant for it, valid or not. */
  isMeant(value: unknown): boolean;
}

const MOST_NESTED = 3;
const BLANKS = { object: {}, array: [], string: "", number: 0, integer: 0, boolean: false, null: null };
const WORDS = {
  object: "Object",
  array: "List",
  string: "Text",
  number: "Number",
  integer: "Whole number",
  boolean: "Yes or no",
  null: "Null",
};

export function choicesOf(node: SchemaNode, depth = 0): Choice[] {
  const branches = depth < MOST_NESTED ? node.branches() : [node];
  if (branches[0] !== node && branches.length > 0) {
    return branches.flatMap((branch, at) =>
      choicesOf(branch, depth + 1).map((choice) => ({
        ...choice,
        isMeant: (value: unknown) => node.branchFor(value) === at && choice.isMeant(value),
      })),
    );
  }
  const types = node.types ?? [];
  const { enum: values, const: only } = node.merged();
  if (types.length < 2 || values !== undefined || only !== undefined)
    return [{ node, type: types[0], isMeant: () => true }];
  return types.map((type) => ({ node, type, isMeant: IS_TYPE[type] }));
}

export function accepts({ node, type }: Choice, value: unknown): boolean {
  return (type === undefined || IS_TYPE[type](value)) && node.validate(value).length === 0;
}

/** Properties of the earlier value stay, if this choice names and accepts them. */
export function blankOf({ node, type }: Choice, earlier?: unknown): unknown {
  const names = Object.keys(node.merged().properties ?? {});
  const kept = Object.entries(isObject(earlier) ? earlier : {}).filter(
    ([name, value]) => names.includes(name) && node.child(name)?.validate(value).length === 0,
  );
  const blank = node.template(kept.length > 0 ? Object.fromEntries(kept) : undefined);
  return type === undefined || IS_TYPE[type](blank) || node.merged().enum
    ? (blank ?? null)
    : node.template(BLANKS[type]);
}

export function labelsOf(choices: Choice[], owner: SchemaObject): string[] {
  const labels = choices.map(({ node, type }) => {
    const schema = node.merged();
    const isShared = choices.filter((other) => other.node === node).length > 1;
    if (typeof schema.title === "string" && schema.title !== owner.title && !isShared) return schema.title;
    const tags = Object.keys(schema.properties ?? {}).map((name) => onlyValue(node.child(name)?.merged()));
    const tag = [onlyValue(schema), ...tags].find((value) => value !== undefined);
    if (tag !== undefined) return shown(tag);
    const needed = type === "object" && Array.isArray(schema.required) ? schema.required.slice(0, 3).join(", ") : "";
    return needed ? `With ${needed}` : type ? WORDS[type] : "Option";
  });
  return labels.map((label, at) =>
    labels.indexOf(label) === labels.lastIndexOf(label) ? label : `${label} ${at + 1}`,
  );
}

export function onlyValue(schema: SchemaObject = {}): unknown {
  return "const" in schema
    ? schema.const
    : Array.isArray(schema.enum) && schema.enum.length === 1
      ? own(schema.enum, 0)
      : undefined;
}
