// JSON has no bytes, so such a payload travels as base64, with `encoding` beside it.
import { invalid } from "../input.js";

export interface Encoded {
  payload: unknown;
  encoding?: "base64";
}

export function decoded({ payload, encoding }: Encoded): unknown {
  if (encoding === undefined) return payload;
  const bytes = typeof payload === "string" ? Buffer.from(payload, "base64") : undefined;
  // Node.js would pass over whatever is not base64.
  if (bytes && bytes.toString("base64") === payload) return bytes;
  throw invalid('With the encoding "base64", payload must be base64 text with its padding.', "payload");
}

export function encoded<Holder extends { payload?: unknown }>(holder: Holder): Holder {
  const { payload } = holder;
  return Buffer.isBuffer(payload) ? { ...holder, payload: payload.toString("base64"), encoding: "base64" } : holder;
}
