import { invalidOption } from "../model/options.js";
import type { Bridge, BridgeKind } from "./bridge.js";
import { eventbridge } from "./eventbridge.js";
import { nats } from "./nats.js";
import { resque } from "./resque.js";
import { sns } from "./sns.js";
import { sqs } from "./sqs.js";
import { badUrl } from "./urls.js";

const KINDS = new Map<string, BridgeKind>(
  Object.entries({
    nats,
    natss: nats,
    resque,
    resques: resque,
    sqs,
    "sqs+http": sqs,
    sns,
    "sns+http": sns,
    eventbridge,
    "eventbridge+http": eventbridge,
  }),
);

/** No queue's name holds this. */
export const isUrl = (end: unknown): end is string => typeof end === "string" && end.includes("://");

export function bridgeAt(text: string, field: string): Bridge {
  // A parser drops tabs and line breaks, so such text would be another URL than it seems.
  if (/\p{Cc}/u.test(text)) throw badUrl(field, "has a control character.");
  const url = isUrl(text) && URL.canParse(text) ? new URL(text) : undefined;
  const kind = url && KINDS.get(url.protocol.slice(0, -1));
  if (kind) return kind(url, field);
  throw invalidOption(
    field,
    `a URL of one of ${[...KINDS.keys()].join(", ")}`,
    isUrl(text) ? withoutSecret(text) : String(text).replace(/.*@/s, "***@"),
  );
}

/** A token stands where a user's name would, so both are hidden. */
export const withoutSecret = (end: string): string => end.replace(/(?<=:\/\/).*@/s, "***@");
