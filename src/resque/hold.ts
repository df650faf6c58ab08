import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { checkQueueName } from "../model/names.js";
import { invalidOption } from "../model/options.js";

/** One of Resque's workers, which does one job at a time. Ruby knows it by `id`, and node-resque by `name`. */
export interface Seat {
  id: string;
  name: string;
}

/** An entry in a consumer's holding list. */
export interface Hold {
  queue: string;
  entry: Buffer;
  seat: Seat;
  /** As the list has it. */
  item: Buffer;
  /** It is aborted when the entry has gone back to its queue without its holder's word. */
  lost: AbortController;
}

export function checkConsumedQueue(queue: unknown, field: string): string {
  const name = checkQueueName(queue, field);
  // A worker's id lists its queues with commas.
  if (name.includes(",")) throw invalidOption(field, "a name without a comma", queue);
  return name;
}

export function newSeats(count: number, queues: string[]): Seat[] {
  // A Ruby worker prunes those of its own host that are not Ruby processes, so the host gets another name.
  const host = `${hostname().replaceAll(":", "-")}-aftercommit`;
  // Containers can share both a host name and a pid.
  const token = randomBytes(4).toString("hex");
  return Array.from({ length: count }, (_, index) => {
    const name = `${host}:${process.pid}-${token}-${index + 1}`;
    return { id: `${name}:${queues.join(",")}`, name };
  });
}

export function toHold(item: Buffer, seat: Seat): Hold {
  const lineEnd = item.indexOf("\n");
  const { queue } = JSON.parse(item.toString("utf8", 0, lineEnd));
  return { queue, entry: item.subarray(lineEnd + 1), seat, item, lost: new AbortController() };
}
