import { once } from "node:events";
import { connect } from "node:net";
import rhea from "rhea";
import frames from "rhea/lib/frames.js";
import { test as base, TOKEN } from "./server.mjs";

/** Hands out what is pushed, in order. */
class Inbox {
  items = [];
  #takers = [];

  push(item) {
    if (this.#takers.length > 0) this.#takers.shift()(item);
    else this.items.push(item);
  }

  async next() {
    return this.items.length > 0 ? this.items.shift() : new Promise((resolve) => this.#takers.push(resolve));
  }

  take(count) {
    return Promise.all(Array.from({ length: count }, () => this.next()));
  }
}

const plain = (error) => error && { condition: error.condition, description: error.description };

/** A rhea client. It rejects if the server refuses it. `options` are rhea's. */
export async function connectAmqp(amqpUrl, options) {
  const { port, protocol } = new URL(amqpUrl);
  const connection = rhea.create_container().connect({
    ...{ host: "127.0.0.1", port, transport: protocol === "amqps:" ? "tls" : "tcp", servername: "" },
    ...{ username: "anyone", password: TOKEN, reconnect: false, ...options },
  });
  const closed = new Promise((resolve) => {
    for (const event of ["connection_close", "disconnected"])
      connection.on(event, ({ error }) => resolve(plain(error)));
  });
  await Promise.race([once(connection, "connection_open"), closed.then((error) => Promise.reject(error))]);
  const endOf = (link, role) => new Promise((resolve) => link.on(`${role}_close`, () => resolve(plain(link.error))));
  const senders = new Map();

  /** `ended` gives the link's error. `send` gives "accepted", or the error of a rejection or of the link. */
  const sender = (target, more) => {
    const link = connection.open_sender({ target, ...more });
    const [ended, waiting] = [endOf(link, "sender"), new Map()];
    link.on("accepted", ({ delivery }) => waiting.get(delivery)("accepted"));
    link.on("rejected", ({ delivery }) => waiting.get(delivery)(plain(delivery.remote_state.error)));
    // In rhea, a message on a refused link would hold up its whole session.
    const attached = once(link, "sendable");
    const send = (...message) =>
      Promise.race([ended, attached.then(() => new Promise((resolve) => waiting.set(link.send(...message), resolve)))]);
    return { link, ended, send };
  };

  return {
    connection,
    /** Gives the error that the connection ended with. */
    closed,
    sender,
    send(address, message) {
      if (!senders.has(address)) senders.set(address, sender(address));
      return senders.get(address).send(message);
    },
    /** Resolves once it is attached. `next()` gives `{ message, delivery }`, and nothing is accepted by itself. */
    async receiver(source, { credit = 100, on = connection, ...more } = {}) {
      const link = on.open_receiver({ source, autoaccept: false, credit_window: 0, ...more });
      const inbox = Object.assign(new Inbox(), { link, ended: endOf(link, "receiver") });
      link.on("message", ({ message, delivery }) => inbox.push({ message, delivery })).add_credit(credit);
      await once(link, "receiver_open");
      return inbox;
    },
    /** Accepts one message, and gives it after the commit. */
    async receive(address) {
      const inbox = await this.receiver(address, { credit: 1 });
      const { message, delivery } = await inbox.next();
      delivery.accept();
      inbox.link.close();
      await inbox.ended;
      return message;
    },
    close() {
      connection.close();
      return closed;
    },
  };
}

/** A body of bytes, as rhea sends it. A received one has them in `body.content`. */
export const data = (bytes) => rhea.message.data_section(Buffer.from(bytes));

export const SASL_HEADER = Buffer.from("AMQP\x03\x01\0\0");
export const AMQP_HEADER = Buffer.from("AMQP\0\x01\0\0");

export function frame(name, fields, { channel = 0, payload } = {}) {
  const performative = frames[name](fields);
  return frames.write_frame({ type: name.startsWith("sasl") ? 1 : 0, channel, performative, payload });
}

export const WINDOWS = { next_outgoing_id: 0, incoming_window: 1_000_000, outgoing_window: 1_000_000 };
export const SIGN_IN = Buffer.concat([
  SASL_HEADER,
  frame("sasl_init", { mechanism: "PLAIN", initial_response: Buffer.from(`\0anyone\0${TOKEN}`) }),
  AMQP_HEADER,
]);
export const hello = (open, begin) =>
  Buffer.concat([SIGN_IN, frame("open", { container_id: "raw", ...open }), frame("begin", { ...WINDOWS, ...begin })]);

/** A client that sends whatever it is given, without waiting for answers, and shows frames as they came. */
export class RawAmqp extends Inbox {
  bytes = Buffer.alloc(0);

  constructor(amqpUrl, ...parts) {
    super();
    this.socket = connect(new URL(amqpUrl).port, "127.0.0.1").on("error", () => {});
    this.closed = new Promise((resolve) => this.socket.on("close", resolve)).then(() => this.push({ name: "gone" }));
    this.socket.on("data", (chunk) => this.#read(chunk));
    this.send(...parts);
  }

  send(...parts) {
    this.socket.write(Buffer.concat(parts.map((part) => Buffer.from(part))));
  }

  /** Skips the frames before it. */
  async until(name) {
    for (;;) {
      const next = await this.next();
      if (next.name === name) return next;
      if (next.name === "gone") throw new Error(`The connection closed before a ${name}.`);
    }
  }

  #read(chunk) {
    this.bytes = Buffer.concat([this.bytes, chunk]);
    while (this.bytes.length >= 8) {
      const isHeader = this.bytes.toString("latin1", 0, 4) === "AMQP";
      const size = isHeader ? 8 : this.bytes.readUInt32BE();
      if (size > this.bytes.length) return;
      const bytes = this.bytes.subarray(0, size);
      this.bytes = this.bytes.subarray(size);
      const { performative: fields, payload } = isHeader ? {} : frames.read_frame(bytes);
      const name = isHeader ? "header" : (fields?.constructor.toString().split("#")[0] ?? "heartbeat");
      this.push({ name, fields, payload, bytes });
    }
  }
}

export const test = base.extend({
  /** Starts a server with a port for AMQP, and gives it. */
  amqp: async ({ start }, use) =>
    use(async ({ amqp, ...options } = {}) => (await start({ ...options, amqp: { port: 0, ...amqp } })).server),
});
