// How the text of a message becomes a payload, and comes back as it was.
import type { Delivery } from "../client/receiver.js";
import { encodeValue, MAX_DEPTH } from "../model/codec.js";
import { parseExactJson } from "../schema/exact-json.js";

/** JSON gives its value. Other text stays text, and so does JSON that a payload could not hold exactly. */
export function toPayload(body: string): { payload: unknown; jsonText?: string } {
  try {
    const payload = parseExactJson(body);
    // Shorter text cannot be nested too deep.
    if (body.length > 2 * MAX_DEPTH) encodeValue(payload, "payload", Infinity);
    return { payload, jsonText: body };
  } catch {
    return { payload: body };
  }
}

export function toBody({ payload, jsonText }: Pick<Delivery, "payload" | "jsonText">): string {
  if (jsonText !== undefined) return jsonText;
  if (Buffer.isBuffer(payload)) return payload.toString("base64");
  return typeof payload === "string" ? payload : JSON.stringify(payload);
}
