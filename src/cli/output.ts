import { toJson } from "../model/json-text.js";
import type { Pause } from "../model/pause.js";

export interface OutputOptions {
  json?: boolean;
}

/** Prints `data` as JSON if that was asked for, and otherwise the text for people. */
export function print({ json }: OutputOptions, data: unknown, forPeople: () => string): void {
  console.log(json ? toJson(data) : forPeople());
}

/** A remark on standard error, where it does not mix with data. */
export function notice(message: string): void {
  console.error(printable(message));
}

/** Stored text must not be able to steer the terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function indentedJson(data: unknown): string {
  return toJson(data, 2).split("\n").map(printable).join("\n");
}

/** It never cuts a surrogate pair in two. */
export function shorten(text: string, most = 50): string {
  return text.length > most ? `${text.slice(0, most - 1).replace(/\p{Cs}$/u, "")}…` : text;
}

export function table(rows: (string | number)[][]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = cells[0]!.map((_, column) => cells.reduce((most, row) => Math.max(most, row[column]!.length), 0));
  const pad = (cell: string, column: number): string =>
    typeof rows.at(-1)![column] === "number" ? cell.padStart(widths[column]!) : cell.padEnd(widths[column]!);
  return cells.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}

export function countOf(count: number, noun = "job"): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Rewrites one line on a terminal, and prints nothing elsewhere. Empty text clears the line. */
export function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

export async function flushOutput(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) await new Promise((flushed) => stream.write("", flushed));
}

export function describePause({ everyone, tenants }: Pause): string {
  const others = Object.keys(tenants).filter((tenant) => tenants[tenant] !== everyone);
  if (others.length === 0) return everyone ? "yes" : "no";
  return `${everyone ? "for all but" : "for"} ${others.join(", ")}`;
}
