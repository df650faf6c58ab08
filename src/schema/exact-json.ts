const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|(-?\d[\d.eE+-]*)/g;
const MAY_BE_LARGE = /\d{16}|\d[eE]/;

/** JSON.parse, except that a number too large to keep its digits is a RangeError. Errors give a `position`. */
export function parseExactJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (!MAY_BE_LARGE.test(text)) return value;
  for (const { 1: number, index } of text.matchAll(STRING_OR_NUMBER)) {
    if (number === undefined || keepsItsDigits(number)) continue;
    const message = `The number ${number.slice(0, 40)} at position ${index} is too large for JavaScript to hold exactly. Put it in quotes.`;
    throw new RangeError(message);
  }
  return value;
}

/** Whether the decimal number in `text` has the same whole part after it is parsed and written again. */
export function keepsItsDigits(text: string): boolean {
  const value = Number(text);
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return true;
  if (!Number.isFinite(value) || significantDigits(text) !== significantDigits(String(value))) return false;
  // Without an exponent the text means one integer, and not only its nearest double.
  return /e/i.test(text) || BigInt(text.split(".")[0]!) === BigInt(value);
}

function significantDigits(text: string): string {
  return text
    .replace(/e.*/i, "")
    .replace(/\D/g, "")
    .replace(/^0+|0+$/g, "");
}
