// MySQL has no partial index. So the main one is by shelf and not by state, and two states have a second shelf: a
// ready job with a tenant, and a dead one that blocks its key. The other indexes are on columns that are mostly null.
import { INNER } from "../batches.js";
import { STATE } from "../layout.js";
import { literal } from "./sql.js";

export const TENANTED = 7;
export const BLOCKING = 8;

export function shelvesOf(state: number): number[] {
  return state === STATE.ready ? [state, TENANTED] : state === STATE.dead ? [state, BLOCKING] : [state];
}

export function onShelf(queue: string, shelf: number): string {
  return `queue = ${literal(queue)} and shelf = ${shelf}`;
}

/** The value of `lane` for a tenant, or of `line_key` for an order key. */
export function inQueue(queue: string, name: string): string {
  return literal(queue + INNER + name);
}

/** Above every such value of the queue. */
export function endOfQueue(queue: string): string {
  return literal(`${queue} `);
}
