import { invalidOption } from "../model/options.js";
import type { Bridge, BridgeKind } from "./bridge.js";

const KINDS = new Map<string, BridgeKind>([]);

/** No queue's name holds this. */
export const isUrl = (end: unknown): end is string => typeof end === "string" && end.includes("://");

export function bridgeAt(text: string, field: string): Bridge {
  const url = typeof text === "string" && URL.canParse(text) ? new URL(text) : undefined;
  const kind = url && KINDS.get(url.protocol.slice(0, -1));
  if (kind) return kind(url, field);
  throw invalidOption(field, `a URL of one of ${[...KINDS.keys()].join(", ")}`, withoutSecret(String(text)));
}

/** A token stands where a user's name would, so both are hidden. */
export const withoutSecret = (end: string): string => end.replace(/(?<=:\/\/).*@/s, "***@");
