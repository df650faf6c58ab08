// SQS's query protocol differs from its JSON in the names of lists and maps, which are flat and singular.
import { itemsOf, mapOf, type Tree } from "../form.js";

const LISTS = {
  AttributeName: "AttributeNames",
  MessageAttributeName: "MessageAttributeNames",
  TagKey: "TagKeys",
  MessageSystemAttributeName: "MessageSystemAttributeNames",
  AWSAccountId: "AWSAccountIds",
  ActionName: "Actions",
};
const MAPS = {
  Attribute: "Attributes",
  MessageAttribute: "MessageAttributes",
  MessageSystemAttribute: "MessageSystemAttributes",
};

export function fromQuery(action: string, tree: Tree | string): unknown {
  if (typeof tree === "string") return tree;
  const fields: Record<string, unknown> = { ...tree };
  // Newer SDKs, when they are made to speak it, write some under their plural.
  const under = (singular: string, plural: string): Tree | string | undefined => tree[singular] ?? tree[plural];
  for (const [singular, plural] of Object.entries(LISTS)) fields[plural] = itemsOf(under(singular, plural));
  for (const [singular, plural] of Object.entries(MAPS))
    fields[plural] = mapOf(under(singular, plural), "Name", "Value");
  fields[action === "CreateQueue" ? "tags" : "Tags"] = mapOf(under("Tag", "Tags") ?? tree.tags, "Key", "Value");
  fields.Entries = itemsOf(under(`${action}RequestEntry`, "Entries")).map((entry) => fromQuery("", entry));
  return fields;
}

export function toQuery(action: string, result: object): object {
  const entries = (map: unknown, key: string): object[] =>
    Object.entries(map as object).map(([name, Value]) => ({ [key]: name, Value }));
  const convert = ([name, value]: [string, unknown]): [string, unknown] => {
    if (value === undefined) return [name, value];
    if (name === "Attributes" || name === "MessageAttributes") return [name.slice(0, -1), entries(value, "Name")];
    if (name === "Tags") return ["Tag", entries(value, "Key")];
    if (name === "Messages") return ["Message", (value as object[]).map((message) => toQuery(action, message))];
    const renamed = { QueueUrls: "QueueUrl", queueUrls: "QueueUrl", Failed: "BatchResultErrorEntry" }[name];
    return [renamed ?? (name === "Successful" || name === "Results" ? `${action}ResultEntry` : name), value];
  };
  return Object.fromEntries(Object.entries(result).map(convert));
}
