import { hash } from "node:crypto";
import { describe } from "../../model/options.js";
import type { Service } from "./errors.js";

export const ACCOUNT = "000000000000";

export const isFifo = (name: string): boolean => name.endsWith(".fifo");

/** Why nothing may be created under this name. `flag` is the attribute that asks for FIFO. */
export function objectionToName(
  name: string,
  longest: number,
  flag: string,
  attributes: Map<string, string>,
): string | undefined {
  const asksForFifo = /^true$/i.test(attributes.get(flag) ?? "");
  if (name.length <= longest && (asksForFifo ? /^[\w-]+\.fifo$/ : /^[\w-]+$/).test(name)) return undefined;
  const rule = `1 to ${longest} letters, digits, hyphens and underscores, with .fifo at its end if and only if ${flag} is true`;
  return `name is ${rule}, and not ${describe(name)}.`;
}

/** A name outside AWS's alphabet is percent-encoded. */
export const toArn = (service: Service, region: string, name: string): string =>
  `arn:aws:${service}:${region}:${ACCOUNT}:${encodeURIComponent(name)}`;

/** Its region and account do not count. `id` is a subscription's. */
export function parseArn(service: Service, arn: string): { name: string; id: string | undefined } | undefined {
  const [, kind, part, id] = /^arn:[\w-]+:(\w+):[\w-]*:\w*:([^:]+)(?::([\w-]{36}))?$/.exec(arn) ?? [];
  const name = kind === service ? decodeName(part!) : undefined;
  return name === undefined ? undefined : { name, id };
}

export function decodeName(part: string): string | undefined {
  try {
    return decodeURIComponent(part);
  } catch {
    return undefined;
  }
}

/** Some clients parse a message's id as a UUID. The job's id is its first group and its last. */
export function toMessageId(jobId: string): string {
  const digits = jobId.padStart(20, "0");
  return `${digits.slice(0, 8)}-0000-8000-8000-${digits.slice(8)}`;
}

export function toSequenceNumber(jobId: string): string {
  return String(10n ** 19n + BigInt(jobId));
}

/** The same parts always give the same one. */
export function uuidOf(...parts: string[]): string {
  return hash("sha256", JSON.stringify(parts)).replace(/^(.{8})(.{4})(.{3})(.{3})(.{12}).*/, "$1-$2-8$3-8$4-$5");
}

export function keyOf(...parts: unknown[]): string {
  return hash("sha256", JSON.stringify(parts), "base64url");
}
