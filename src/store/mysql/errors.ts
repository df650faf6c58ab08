import { AftercommitError, DedupKeyBusy, messageOf } from "../../model/errors.js";
import { busy, type Effect, full, refused, unanswered } from "../errors.js";

const DEADLOCK = 1213;
/** MariaDB's, when a row has changed since the transaction's snapshot. */
const RECORD_CHANGED = 1020;
export const LOCK_TIMEOUT = 1205;
const FULL = [1021, 1037, 1038, 1041, 1114, 1206];
/** A primary that was demoted. */
const READ_ONLY = [1290, 1792, 1836];
/** Shutting down, interrupted, killed, idle for too long. */
const DISCONNECTED = [1053, 1152, 1317, 1927, 4031];

/** The server's number for an error. ORMs keep the driver's error as `cause` or `parent`. */
export function errorNumber(error: unknown): number | undefined {
  if (!(error instanceof Object)) return undefined;
  const { errno, sqlState, cause, parent } = error as Record<string, unknown>;
  return typeof errno === "number" && sqlState !== undefined ? errno : (errorNumber(cause) ?? errorNumber(parent));
}

/** The server has rolled the whole transaction back. Prisma gives only the number, in its message. */
export function isConflict(error: unknown): boolean {
  const number = errorNumber(error);
  if (number !== undefined) return number === DEADLOCK || number === RECORD_CHANGED;
  return new RegExp(`\\bCode: \`(${DEADLOCK}|${RECORD_CHANGED})\``).test(messageOf(error));
}

export function endsConnection(error: unknown): boolean {
  const number = errorNumber(error);
  return number === undefined || READ_ONLY.includes(number) || DISCONNECTED.includes(number);
}

export function rolledBack(cause: unknown): AftercommitError {
  const message = `The database rolled the transaction back (${messageOf(cause)}), so nothing of it was stored. Run all of it again.`;
  return new AftercommitError("TRANSACTION_ABORTED", message, { cause });
}

export function translate(cause: unknown, store: string, effect: Effect): Error {
  if (cause instanceof AftercommitError || cause instanceof DedupKeyBusy) return cause;
  const number = errorNumber(cause) ?? 0;
  if (endsConnection(cause)) return unanswered(store, cause, READ_ONLY.includes(number) ? "none" : effect);
  if (isConflict(cause) || number === LOCK_TIMEOUT) return busy(store, cause);
  return FULL.includes(number) || /No space left/.test(messageOf(cause)) ? full(store, cause) : refused(store, cause);
}
