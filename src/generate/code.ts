// Puts text into TypeScript so that it stays text.

export const NOTICE = 'Written by "aftercommit generate". Do not edit it.';

export function literal(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\u2028\u2029\u202a-\u202e\u2066-\u2069]/g,
    (raw) => `\\u${raw.charCodeAt(0).toString(16)}`,
  );
}

export function propertyKey(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name);
}

function indent(text: string): string {
  return text.replace(/^(?=.)/gm, "  ");
}

/** With its line's end, or empty. The compiler acts on some tags, so only ours are tags. */
export function comment(text: unknown, tags: [name: string, text: string][] = []): string {
  const safe = (raw: string): string =>
    raw
      .trim()
      .replaceAll("*/", "*\\/")
      .replace(/(?<!\w)@|@(?=internal)/g, "&#64;")
      .replace(/\r\n?|[\u2028\u2029]/g, "\n")
      .replace(/[^\P{Cc}\n]|[\u202a-\u202e\u2066-\u2069]/gu, " ");
  const blocks = [
    typeof text === "string" ? safe(text) : "",
    ...tags.map(([name, rest]) => `@${name} ${safe(rest)}`.trim()),
  ];
  const lines = blocks.filter(Boolean).flatMap((block) => block.split("\n"));
  if (lines.length < 2) return lines.length === 0 ? "" : `/** ${lines[0]} */\n`;
  return `/**\n${lines.map((line) => ` * ${line}`.trimEnd()).join("\n")}\n */\n`;
}

export function block(members: string[]): string {
  return members.length === 0 ? "{}" : `{\n${indent(members.join("\n"))}\n}`;
}

export function arrayOf(type: string): string {
  return /^[\w.[\]]+$/.test(type) ? `${type}[]` : `(${type})[]`;
}
