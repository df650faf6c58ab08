import { checkName, checkQueueName, OWN_PREFIX } from "./names.js";

/** Queues by name or pattern, in which `*` stands for any text. */
export interface QueueChoice {
  queues: string[];
  except: string[];
}

export function isPattern(text: unknown): text is string {
  return typeof text === "string" && text.includes("*");
}

export function checkPattern(pattern: string, field: string): string {
  checkQueueName(checkName(pattern, field).replaceAll("*", "_"), field);
  return pattern;
}

export function matches(pattern: string, name: string): boolean {
  const [first = "", ...parts] = pattern.split("*");
  const last = parts.pop();
  if (last === undefined) return name === first;
  if (!name.startsWith(first)) return false;
  let at = first.length;
  for (const part of parts) {
    at = name.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return name.slice(at).endsWith(last);
}

/** As `matches`, but "*" does not take a server's own queues away from it. */
export function chooses(pattern: string, queue: string): boolean {
  return matches(pattern, queue) && (!queue.startsWith(OWN_PREFIX) || pattern.startsWith(OWN_PREFIX));
}

/** The place of the first entry that chooses the queue, or -1. */
export function placeIn({ queues, except }: QueueChoice, name: string): number {
  const isLeftOut = except.some((pattern) => matches(pattern, name));
  return isLeftOut ? -1 : queues.findIndex((pattern) => chooses(pattern, name));
}
