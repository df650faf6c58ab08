import type { IncomingMessage, ServerResponse } from "node:http";
import type { Incoming, Reply } from "./exchange.js";
import { Problem } from "./problem.js";

/** With what Express and its body parsers add. */
type Message = IncomingMessage & { baseUrl?: string; originalUrl?: string; body?: unknown };

export class NodeIncoming implements Incoming {
  readonly method: string;
  readonly target: string;
  readonly mount: string;
  readonly source: Message;
  readonly #response: ServerResponse;

  constructor(source: Message, response: ServerResponse) {
    this.method = source.method!;
    this.mount = source.baseUrl ?? "";
    this.target = this.mount ? source.originalUrl! : source.url!;
    this.source = source;
    this.#response = response;
  }

  header(name: string): string | undefined {
    return this.source.headers[name] as string | undefined;
  }

  body(maxBytes: number): Promise<Buffer | undefined> {
    const { source } = this;
    if (source.readableEnded) {
      const bytes = asBytes(source.body);
      return Promise.resolve(bytes.length > maxBytes ? undefined : bytes);
    }
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let size = 0;
      // The rest of a long body is read and dropped, or the caller could not finish sending and see the reply.
      source.on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size <= maxBytes) return void chunks.push(chunk);
        chunks.length = 0;
        resolve(undefined);
      });
      source.on("end", () => resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)));
      source.on("error", () => reject(new Problem("INVALID_REQUEST", "The body broke off.")));
      if (source.destroyed) source.emit("error");
    });
  }

  onHangUp(listener: () => void): () => void {
    if (this.#response.destroyed) listener();
    this.#response.on("close", listener);
    return () => void this.#response.off("close", listener);
  }

  toRequest(): Request {
    const scheme = "encrypted" in this.source.socket ? "https" : "http";
    const headers = Object.entries(this.source.headers).map(([name, value]): [string, string] => [name, String(value)]);
    return new Request(`${scheme}://${this.header("host")}${this.target}`, { method: this.method, headers });
  }
}

/** A parser before the handler has read the body. */
function asBytes(parsed: unknown): Buffer {
  if (Buffer.isBuffer(parsed)) return parsed;
  return Buffer.from(typeof parsed === "string" ? parsed : (JSON.stringify(parsed, refuseRounded) ?? ""));
}

/** A number of few digits and an exponent has lost none. */
function refuseRounded(key: string, value: unknown): unknown {
  if (
    typeof value !== "number" ||
    Math.abs(value) <= Number.MAX_SAFE_INTEGER ||
    /^-?\d(\.\d{1,14})?e/.test(String(value))
  )
    return value;
  throw new Problem("INVALID_REQUEST", "A number is too large for JavaScript to hold exactly. Put it in quotes.", {
    field: key,
  });
}

export function send(response: ServerResponse, { status, headers, body }: Reply): void {
  if (response.headersSent) return;
  if (body !== undefined) headers["content-length"] = String(Buffer.byteLength(body));
  response.writeHead(status, headers).end(body);
}
