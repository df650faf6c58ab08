/** What XML 1.0 can hold, which is also what a message may. */
export const NOT_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;

const ESCAPED = new RegExp(`[&<>\\r]|${NOT_XML.source}`, "gu");
// A parser would turn a bare carriage return into a line feed.
const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#xD;" };

/** An object's keys are elements, and a list repeats its element. Only values may come from users. */
export function toXml(name: string, value: unknown, attributes = ""): string {
  if (value === undefined) return "";
  if (Array.isArray(value)) return value.map((item) => toXml(name, item)).join("");
  const inner =
    typeof value === "object"
      ? Object.entries(value!)
          .map(([key, child]) => toXml(key, child))
          .join("")
      : String(value).replace(ESCAPED, (sign) => ESCAPES[sign] ?? "\ufffd");
  return `<${name}${attributes}>${inner}</${name}>`;
}
