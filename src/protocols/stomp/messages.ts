// A SEND as a job, and a delivery as a MESSAGE.
import type { BulkJob } from "../../client/producer.js";
import type { NackOptions } from "../../client/receipts.js";
import type { Delivery } from "../../client/receiver.js";
import { PermanentError } from "../../model/errors.js";
import { type Duration, parseDuration } from "../../model/time.js";
import { CONTENT_TYPE, contentTypeOf, fromBytes, openHeaders } from "../bodies.js";
import type { Frame } from "./frames.js";

const OF_FRAMES = ["destination", "receipt", "transaction", "content-length", "message-id", "subscription", "ack"];
const OF_DELIVERIES = ["redelivered", "delivery-attempt"];
const OPTIONS = ["delay", "expires-in", "priority", "order-key", "dedup-key", "dedup-window", "tenant"];
const NOT_STORED = new Set([...OF_FRAMES, ...OF_DELIVERIES, ...OPTIONS]);

/** Other text is passed on, for an error that quotes it or to be read as a duration. */
export function numberIn({ headers }: Frame, name: string): number | undefined {
  const text = headers.get(name);
  return text !== undefined && /^-?\d+$/.test(text) ? Number(text) : (text as undefined);
}

export function toJob(frame: Frame): BulkJob {
  const { headers, body } = frame;
  const own = [...headers].filter(([name]) => !NOT_STORED.has(name));
  const [key, window] = [headers.get("dedup-key"), numberIn(frame, "dedup-window")];
  return {
    ...fromBytes(body, headers.get(CONTENT_TYPE)),
    headers: own.length > 0 ? Object.fromEntries(own) : undefined,
    delay: numberIn(frame, "delay"),
    expiresIn: numberIn(frame, "expires-in"),
    priority: numberIn(frame, "priority"),
    orderKey: headers.get("order-key"),
    tenant: headers.get("tenant"),
    dedup: (key ?? window) === undefined ? undefined : { key: key!, window },
  };
}

export function toNack(frame: Frame): NackOptions {
  const { headers } = frame;
  const delay: Duration | undefined = numberIn(frame, "delay");
  const message = headers.get("message") ?? "The consumer sent NACK.";
  return {
    error: headers.get("requeue") === "false" ? new PermanentError(message) : message,
    delay: delay === undefined ? undefined : parseDuration(delay, "delay"),
  };
}

/** Those of the frame are left to the caller. */
export function headersOf(delivery: Delivery): Record<string, string | undefined> {
  const { attempt, priority, orderKey, tenant } = delivery;
  const own = Object.entries(openHeaders(delivery.headers)).filter(([name]) => !OF_FRAMES.includes(name));
  return {
    [CONTENT_TYPE]: contentTypeOf(delivery),
    ...Object.fromEntries(own),
    ...(priority !== 0 && { priority: String(priority) }),
    ...(orderKey !== undefined && { "order-key": orderKey }),
    // A header of the sender's must not pass for one of these.
    tenant,
    redelivered: String(attempt > 1),
    "delivery-attempt": String(attempt),
  };
}
