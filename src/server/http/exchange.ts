import { hash } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { toJson } from "../../model/json-text.js";

/** A request, whether it came from Node.js's server or as a fetch `Request`. */
export interface Incoming {
  readonly method: string;
  /** The path and the query, as they were sent. */
  readonly target: string;
  /** The start of the path that a framework has taken as the handler's place. */
  readonly mount: string;
  readonly source: IncomingMessage | undefined;
  /** By a name in lower case. */
  header(name: string): string | undefined;
  /** Undefined as soon as it is known to be longer. */
  body(maxBytes: number): Promise<Buffer | undefined>;
  /** Calls back if the caller hangs up, until the returned function is called. */
  onHangUp(listener: () => void): () => void;
  /** Without its body. */
  toRequest(): Request;
}

export class Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string | Buffer | undefined;

  constructor(status: number, headers: Record<string, string>, body?: string | Buffer) {
    this.status = status;
    this.headers = { "cache-control": "no-store", "x-content-type-options": "nosniff", ...headers };
    this.body = body;
  }
}

export const JSON_TYPE = { "content-type": "application/json" };

export function json(value: unknown, status = 200): Reply {
  return value === undefined ? new Reply(204, {}) : new Reply(status, JSON_TYPE, toJson(value));
}

export function etagOf(body: string | Buffer): string {
  return `"${hash("sha256", body, "base64url").slice(0, 27)}"`;
}

export function unlessKnown(request: Incoming, reply: Reply): Reply {
  const known = request.header("if-none-match")?.split(",") ?? [];
  const isKnown = known.some((tag) => ["*", reply.headers.etag].includes(tag.trim().replace(/^W\//, "")));
  return isKnown ? new Reply(304, reply.headers) : reply;
}

/** JSON that a caller may keep, and ask about with its ETag. */
export function cacheable(request: Incoming, value: unknown, cacheControl: string): Reply {
  const body = toJson(value);
  const headers = { ...JSON_TYPE, "cache-control": cacheControl, etag: etagOf(body) };
  return unlessKnown(request, new Reply(200, headers, body));
}
