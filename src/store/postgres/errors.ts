import { AftercommitError, messageOf } from "../../model/errors.js";
import { busy, type Effect, full, refused, unanswered } from "../errors.js";

/** The code of a message that is no error. */
export const PARENT_ENDED = "AC002";

export function sqlState(error: unknown): string | undefined {
  const { code, severity } = (error ?? {}) as { code?: string; severity?: string };
  return severity === undefined ? undefined : code;
}

/** A deadlock or a serialization failure. The statement was undone and can run again. */
export function isConflict(error: unknown): boolean {
  return ["40001", "40P01"].includes(sqlState(error) ?? "");
}

export function isLockTimeout(error: unknown): boolean {
  return sqlState(error) === "55P03";
}

/** ORMs keep the driver's error as `cause` or `parent`, or only its code in their message. */
function hasStateInOrm(error: unknown, states: string[]): boolean {
  const { cause, parent } = (error ?? {}) as { cause?: unknown; parent?: unknown };
  const state = sqlState(error) ?? sqlState(cause) ?? sqlState(parent);
  return states.some((one) => (state === undefined ? messageOf(error).includes(one) : state === one));
}

export const isInFailedTransaction = (error: unknown): boolean => hasStateInOrm(error, ["25P02"]);

/** A schema, a table or a function is not there. */
export const lacksObject = (error: unknown): boolean => hasStateInOrm(error, ["3F000", "42P01", "42883"]);

/** After these the connection cannot be used again. A read-only server is a primary that was demoted. */
export function endsConnection(error: unknown): boolean {
  return /^(08|57P|25P03|25006|$)/.test(sqlState(error) ?? "");
}

export function translate(cause: unknown, store: string, effect: Effect): AftercommitError {
  if (cause instanceof AftercommitError) return cause;
  const state = sqlState(cause) ?? "";
  if (endsConnection(cause)) return unanswered(store, cause, state.startsWith("25") ? "none" : effect);
  if (isConflict(cause) || ["55P03", "57014"].includes(state)) return busy(store, cause);
  return state.startsWith("53") ? full(store, cause) : refused(store, cause);
}
