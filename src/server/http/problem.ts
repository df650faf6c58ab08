import { STATUS_CODES } from "node:http";
import { AftercommitError, type ErrorCode } from "../../model/errors.js";
import { Reply } from "./exchange.js";

const OWN_STATUS = {
  INVALID_REQUEST: 400,
  UNAUTHENTICATED: 401,
  FORBIDDEN: 403,
  CROSS_SITE: 403,
  UNKNOWN_HOST: 403,
  NOT_FOUND: 404,
  METHOD_NOT_ALLOWED: 405,
  REQUEST_TIMEOUT: 408,
  CONFLICT: 409,
  BODY_TOO_LARGE: 413,
  UNSUPPORTED_MEDIA_TYPE: 415,
  TOO_MANY_POLLS: 429,
  TOO_MANY_SUBSCRIPTIONS: 429,
  HEADERS_TOO_LARGE: 431,
  INTERNAL_ERROR: 500,
  NOT_READY: 503,
} as const;

const LIBRARY_STATUS: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_OPTION: 400,
  UNKNOWN_OPTION: 400,
  INVALID_FILTER: 400,
  JOB_NOT_FOUND: 404,
  SCHEDULE_NOT_FOUND: 404,
  NOT_TRACKED: 404,
  LEASE_LOST: 409,
  UNREADABLE_PAYLOAD: 409,
  PAYLOAD_TOO_LARGE: 413,
  INVALID_PAYLOAD: 422,
  INVALID_SCHEMA: 422,
  STORE_UNAVAILABLE: 503,
  STORE_BUSY: 503,
  OUTCOME_UNKNOWN: 503,
  SCHEMA_OUTDATED: 503,
  SCHEMA_TOO_NEW: 503,
  CLIENT_CLOSED: 503,
  STORE_FULL: 507,
};

/** A refusal of the server's own. */
export class Problem extends Error {
  readonly code: keyof typeof OWN_STATUS;
  readonly field: string | undefined;
  readonly headers: Record<string, string>;

  constructor(code: Problem["code"], message: string, more: { field?: string; headers?: Record<string, string> } = {}) {
    super(message);
    this.code = code;
    this.field = more.field;
    this.headers = more.headers ?? {};
  }
}

export function statusOf(error: unknown): number {
  if (error instanceof Problem) return OWN_STATUS[error.code];
  return (error instanceof AftercommitError && LIBRARY_STATUS[error.code]) || 500;
}

/** In the form of RFC 9457. What nobody foresaw may hold secrets, and goes to the log alone. */
export function toProblemReply(error: unknown): Reply {
  const status = statusOf(error);
  const shown =
    status === 500 ? new Problem("INTERNAL_ERROR", "The request failed. The server's log has the cause.") : error;
  const { code, message: detail, field, headers } = shown as Problem;
  return new Reply(
    status,
    {
      "content-type": "application/problem+json",
      ...([429, 503].includes(status) && { "retry-after": "1" }),
      ...headers,
    },
    JSON.stringify({ type: "about:blank", title: STATUS_CODES[status], status, code, detail, field }),
  );
}
