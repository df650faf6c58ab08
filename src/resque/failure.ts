// What the failed list holds.
import { messageOf } from "../model/errors.js";
import { readFields, readJob, toText } from "./entry.js";
import { memberOf } from "./spelling.js";

export interface ResqueFailure {
  queue: string | undefined;
  class: string | undefined;
  args: unknown[];
  exception: string | undefined;
  error: string | undefined;
  backtrace: string[];
  worker: string | undefined;
  /** As its worker wrote it. Each language has a format of its own. */
  failedAt: string | undefined;
  /** Ruby keeps a failure after a retry, and sets this. */
  retriedAt: string | undefined;
  /** As it is stored. `retry` and `remove` find it by this. */
  record: Uint8Array;
}

/** Resque's tools expect a class and arguments, so an entry that is no job becomes the argument of this class. */
export const UNREADABLE = "UnreadableEntry";

/** Ruby's format. */
export function failureTime(): string {
  return `${new Date().toISOString().slice(0, 19).replaceAll("-", "/").replace("T", " ")} UTC`;
}

export function writeFailure(entry: Buffer, queue: string, worker: string, error: unknown): string {
  const payload = readJob(entry)?.text ?? JSON.stringify({ class: UNREADABLE, args: [toText(entry)] });
  const rest = JSON.stringify({ ...describeError(error), worker, queue });
  return `{"failed_at":"${failureTime()}","payload":${payload},${rest.slice(1)}`;
}

function describeError(error: unknown): { exception: string; error: string; backtrace: string[] } {
  try {
    const { name, stack } = error instanceof Error ? error : { name: "Error", stack: "" };
    const backtrace = String(stack).match(/(?<=^\s+)at .*/gm) ?? [];
    return { exception: String(name), error: String(messageOf(error)), backtrace };
  } catch {
    return { exception: "Error", error: "The handler threw a value that has no text.", backtrace: [] };
  }
}

/** The job of a failure, as it was spelled. */
export function entryOf(record: Buffer): Buffer | undefined {
  const text = toText(record);
  const entry = readFields(text).payload ? Buffer.from(memberOf(text, "payload")!) : undefined;
  return entry && readJob(entry) && entry;
}

export function readFailure(record: Buffer): ResqueFailure {
  const fields = readFields(toText(record));
  const text = (name: string): string | undefined => (typeof fields[name] === "string" ? fields[name] : undefined);
  const entry = entryOf(record);
  const job = entry && readJob(entry);
  return {
    queue: text("queue"),
    class: job?.class,
    args: job?.args ?? [],
    exception: text("exception"),
    error: text("error"),
    backtrace: Array.isArray(fields.backtrace) ? fields.backtrace.filter((line) => typeof line === "string") : [],
    worker: text("worker"),
    failedAt: text("failed_at"),
    retriedAt: text("retried_at"),
    record,
  };
}
