// What sending to a queue and publishing to a topic share.
import { hash } from "node:crypto";
import type { JobOptions } from "../../model/job-options.js";
import type { Caller } from "../../server/access/caller.js";
import { invalid, refusal } from "./errors.js";
import { HEADER } from "./headers.js";
import type { Input } from "./input.js";
import { keyOf } from "./names.js";

export const WINDOW = "5m";

export interface Target {
  isFifo: boolean;
  isContentBased: boolean;
  isScopedByGroup: boolean;
  /** Keys from before a change of it no longer count. */
  epoch: number | undefined;
}

export interface Grouping {
  options: JobOptions;
  headers: Record<string, string | undefined>;
}

/** A FIFO group is an order key. On a standard queue a group is a tenant, whose jobs get their fair turn. */
export function groupingOf(caller: Caller, target: Target, input: Input, body: string): Grouping {
  const [group, given] = [input.id("MessageGroupId"), input.id("MessageDeduplicationId")];
  const headers = { [HEADER.sender]: caller.name, [HEADER.group]: group };
  if (!target.isFifo) {
    if (given !== undefined) throw invalid("MessageDeduplicationId is only for FIFO queues and topics.");
    return { options: { tenant: caller.tenant ?? group }, headers };
  }
  if (group === undefined) throw refusal("missing", "The request must contain the parameter MessageGroupId.");
  if (given === undefined && !target.isContentBased)
    throw invalid("It needs a MessageDeduplicationId, unless ContentBasedDeduplication is enabled.");
  const id = given ?? hash("sha256", body);
  const dedup = { key: keyOf(target.epoch, target.isScopedByGroup && group, id), window: WINDOW } as const;
  return {
    options: { tenant: caller.tenant, orderKey: group, dedup },
    headers: { ...headers, [HEADER.deduplication]: id },
  };
}
