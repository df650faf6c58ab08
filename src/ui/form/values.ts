import { isObject, type Key, own } from "../../schema/json.js";

/** A copy along the path alone, so earlier values stay as they were for undo. Undefined removes a property. */
export function withValue(whole: unknown, [key, ...rest]: Key[], value: unknown): unknown {
  if (key === undefined) return value;
  const child = withValue(own(whole, key), rest, value);
  if (Array.isArray(whole)) return whole.with(key as number, child ?? null);
  const entries = new Map(Object.entries(isObject(whole) ? whole : {}));
  if (child === undefined) entries.delete(String(key));
  else entries.set(String(key), child);
  return Object.fromEntries(entries);
}

export function moved<Item>(items: readonly Item[], from: number, to: number): Item[] {
  return items.toSpliced(from, 1).toSpliced(to, 0, items[from]!);
}

/** "orderId" and "order_id" become "Order id". */
export function toLabel(name: string): string {
  if (!/^[a-z][a-zA-Z\d_]*$/.test(name)) return name || '""';
  const words = name
    .replace(/(?<=[a-z\d])[A-Z](?![A-Z])/g, (letter) => ` ${letter.toLowerCase()}`)
    .replaceAll("_", " ");
  return words[0]!.toUpperCase() + words.slice(1);
}

export const shown = (value: unknown): string =>
  typeof value === "string" && value !== "" ? value : JSON.stringify(value);
