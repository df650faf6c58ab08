// In SNS's query protocol a list has members and a map has entries.
import { itemsOf, mapOf, type Tree } from "../form.js";

const LISTS = ["TagKeys", "Tags", "AWSAccountId", "ActionName"];

export function fromQuery(action: string, tree: Tree | string): unknown {
  if (typeof tree === "string") return tree;
  const below = (name: string, step: string): Tree | string | undefined =>
    typeof tree[name] === "object" ? tree[name][step] : undefined;
  return {
    ...tree,
    ...Object.fromEntries(LISTS.map((name) => [name, itemsOf(below(name, "member"))])),
    Attributes: mapOf(below("Attributes", "entry"), "key", "value"),
    MessageAttributes: mapOf(below("MessageAttributes", "entry"), "Name", "Value"),
    PublishBatchRequestEntries: itemsOf(below("PublishBatchRequestEntries", "member")).map((entry) =>
      fromQuery(action, entry),
    ),
  };
}

export function toQuery(_action: string, result: object): object {
  return Object.fromEntries(
    Object.entries(result).map(([name, value]) => {
      if (name === "Attributes")
        return [
          name,
          { entry: Object.entries(value).flatMap(([key, value]) => (value === undefined ? [] : [{ key, value }])) },
        ];
      return [name, Array.isArray(value) ? { member: value } : value];
    }),
  );
}
