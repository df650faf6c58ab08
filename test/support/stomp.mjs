import { once } from "node:events";
import { connect } from "node:net";
import { test as base, TOKEN } from "./server.mjs";

export const frame = (command, headers = {}, body = "") =>
  Buffer.concat([
    Buffer.from(`${[command, ...Object.entries(headers).map((pair) => pair.join(":"))].join("\n")}\n\n`),
    Buffer.from(body),
    Buffer.of(0),
  ]);

/** A client that sends whatever it is given, and shows frames as they came. */
export class RawStomp {
  heartbeats = 0;
  #bytes = Buffer.alloc(0);
  #receipts = 0;
  #passed = [];

  constructor(socket) {
    this.socket = socket.on("error", () => {});
    this.closed = new Promise((resolve) => socket.on("close", resolve));
    socket.on("data", (chunk) => {
      this.#bytes = Buffer.concat([this.#bytes, chunk]);
    });
  }

  send(...parts) {
    this.socket.write(frame(...parts));
  }

  /** Resolves to its RECEIPT or ERROR. */
  async call(command, headers, body) {
    this.send(command, { ...headers, receipt: ++this.#receipts }, body);
    for (;;) {
      const next = await this.#read();
      if (next?.command !== "MESSAGE") return next;
      this.#passed.push(next);
    }
  }

  /** Undefined once the connection is closed. */
  async next() {
    return this.#passed.shift() ?? this.#read();
  }

  async take(count) {
    const frames = [];
    while (frames.length < count) frames.push(await this.next());
    return frames;
  }

  async #read() {
    for (;;) {
      for (; this.#bytes[0] === 10; this.heartbeats++) this.#bytes = this.#bytes.subarray(1);
      const start = this.#bytes.indexOf("\n\n") + 2;
      const [command, ...lines] = this.#bytes.toString("utf8", 0, start - 2).split("\n");
      const headers = Object.fromEntries(lines.map((line) => line.split(/:(.*)/s, 2)));
      const end = start + Number(headers["content-length"] ?? 0);
      if (start > 1 && end < this.#bytes.length) {
        const bytes = this.#bytes.subarray(start, end);
        this.#bytes = this.#bytes.subarray(end + 1);
        return { command, headers, bytes, body: bytes.toString() };
      }
      if (this.socket.destroyed) return undefined;
      await Promise.race([once(this.socket, "data").catch(() => {}), this.closed]);
    }
  }
}

export function dial(stompUrl) {
  return new RawStomp(connect(new URL(stompUrl).port, "127.0.0.1"));
}

export async function signIn(stompUrl, headers) {
  const raw = dial(stompUrl);
  raw.send("CONNECT", { "accept-version": "1.2", passcode: TOKEN, ...headers });
  raw.greeting = await raw.next();
  return raw;
}

export const test = base.extend({
  /** Starts a server with a port for STOMP, and gives it. */
  stomp: async ({ start }, use) =>
    use(async ({ stomp, ...options } = {}) => (await start({ ...options, stomp: { port: 0, ...stomp } })).server),
});
