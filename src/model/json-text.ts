/** For output. Bytes become `{ base64 }`, and a BigInt its digits as text. */
export function toJson(data: unknown, indent?: number): string {
  return JSON.stringify(data, toPrintable, indent);
}

// By the time a replacer gets a Buffer, its own toJSON has made it a list of numbers.
function toPrintable(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  if (typeof value === "bigint") return String(value);
  return Buffer.isBuffer(original) ? { base64: original.toString("base64") } : value;
}
