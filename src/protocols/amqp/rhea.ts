// All that touches rhea, with its private parts. It encodes values, speaks SASL, sends heartbeats, and opens and closes
// connections, sessions and links. It never sees a transfer, a flow or a disposition, since its record of deliveries
// merges unlike outcomes, stalls a session behind one unsettled message, walks each id of a range that a client
// names, ignores aborts and size limits, and prints to the console. channel.ts keeps that record instead.
import { isAscii, isUtf8 } from "node:buffer";
import { randomUUID } from "node:crypto";
import rhea from "rhea";
import { MAX_DEPTH } from "../../model/codec.js";
import { AmqpError, type Fault, malformed } from "./errors.js";
import { LONGEST_IDLE } from "./options.js";

// biome-ignore lint/suspicious/noExplicitAny: rhea's typings leave out what is used here.
type Private = any;
const types: Private = rhea.types;

/** Of one of AMQP's types. A list or a map holds its items as values, and a map's keys and values alternate. */
export interface Value {
  type: { typecode: number };
  value: unknown;
  descriptor?: Value;
  array_constructor?: { descriptor?: Value };
}

const MOST_VALUES = 250_000;
const DESCRIBED = 0;
const DESCRIPTOR_CODES = [0x44, 0x53, 0x80, 0xa3, 0xb3];
const [ULONG, LONG, TIMESTAMP, FIRST_COMPOUND] = [0x80, 0x81, 0x83, 0xc0];

/** rhea's own believes each count and size, rounds large numbers, and mends text that is not UTF-8. */
class StrictReader extends types.Reader {
  #depth = 0;
  #valuesLeft: number;

  constructor(bytes: Buffer) {
    super(bytes);
    // An array of nulls or zeros takes no bytes for its items.
    this.#valuesLeft = Math.min(bytes.length + 100, MOST_VALUES);
  }

  spend(count: number): void {
    this.#valuesLeft -= count;
    if (this.#valuesLeft < 0) throw malformed(`It states more values than it has bytes, or over ${MOST_VALUES}.`);
  }

  read_constructor(outer?: unknown): unknown {
    if (
      this.buffer[this.position] === DESCRIBED &&
      (outer || !DESCRIPTOR_CODES.includes(this.buffer[this.position + 1]))
    )
      throw malformed("A value can have one descriptor, which is a number or a symbol.");
    return super.read_constructor(outer);
  }

  read_size_count(width: number): unknown {
    const stated = super.read_size_count(width);
    this.spend(stated.count);
    return stated;
  }

  read_value(type: Private): Value {
    if (type.typecode < FIRST_COMPOUND) return super.read_value(type);
    if (++this.#depth > MAX_DEPTH + 1) throw malformed(`A value is nested more than ${MAX_DEPTH} levels deep.`);
    const end = this.position + type.width + this.buffer.readUIntBE(this.position, type.width);
    const value = super.read_value(type);
    if (this.position !== end) throw malformed("A list, a map or an array is not of the size that it states.");
    this.#depth--;
    return value;
  }

  read_fixed_width(type: Private): unknown {
    if (![ULONG, LONG, TIMESTAMP].includes(type.typecode)) return super.read_fixed_width(type);
    const bytes: Buffer = this.read_bytes(8);
    return narrow(type.typecode === ULONG ? bytes.readBigUInt64BE() : bytes.readBigInt64BE());
  }

  read_variable_width(type: Private): unknown {
    const bytes: Buffer = this.read_bytes(this.read_uint(type.width));
    if (!type.encoding) return bytes;
    if (!(type.encoding === "utf8" ? isUtf8 : isAscii)(bytes))
      throw malformed("A string is not UTF-8, or a symbol is not ASCII.");
    return bytes.toString();
  }
}

/** rhea's own takes a large number only as bytes. */
class ExactWriter extends types.Writer {
  constructor(size: number) {
    super(Buffer.allocUnsafe(size));
  }

  write_fixed_width(type: unknown, value: unknown): void {
    if (typeof value !== "bigint") super.write_fixed_width(type, value);
    else this.write_bytes(Buffer.from(BigInt.asUintN(64, value).toString(16).padStart(16, "0"), "hex"));
  }
}

/** A whole number is a BigInt only if it has to be. */
export const narrow = (whole: bigint): number | bigint => (Number.isSafeInteger(Number(whole)) ? Number(whole) : whole);

/** Reads values until the bytes end, or it has `most`. */
export function decode(bytes: Buffer, most = Infinity): { values: Value[]; rest: Buffer } {
  const [reader, values] = [new StrictReader(bytes), [] as Value[]];
  try {
    for (; values.length < most && reader.remaining() > 0; reader.spend(1)) values.push(reader.read());
    if (reader.remaining() >= 0) return { values, rest: bytes.subarray(reader.position) };
  } catch (error) {
    if (error instanceof AmqpError) throw error;
  }
  throw malformed("A value is cut short, or of no type that AMQP has.");
}

/** It leaves `room` bytes free at the start. */
export function encode(values: Value[], room = 0): Buffer {
  const writer = new ExactWriter(256);
  writer.skip(room);
  for (const value of values) writer.write(value);
  return writer.toBuffer();
}

/** Those that rhea has no `wrap_` for, or one that would convert the items. */
const MAKERS: Record<string, (value: unknown) => Value> = {
  null: types.Null,
  list: types.List32,
  map: types.Map32,
  decimal32: types.Decimal32,
  decimal64: types.Decimal64,
  decimal128: types.Decimal128,
};

/** `kind` is a type's name in the standard. An item of a list may be undefined, for null. */
export const make = (kind: string, value?: unknown): Value => (MAKERS[kind] ?? types[`wrap_${kind}`])(value);

/** This side of a link. */
export interface LinkEnd {
  handle: number;
  /** Detaches it without waiting for the client. */
  close(fault: Fault): void;
  /** Answers the client's detach. */
  detach(frame: Buffer, closed: boolean): void;
}

export interface SessionEnd {
  channel: number;
  /** `reply` has the fields of our attach, by rhea's names. */
  attach(handle: number, isConsumer: boolean, reply: Record<string, unknown>): LinkEnd;
  end(frame: Buffer): void;
}

const ignore = (): void => {};

/** rhea writes a tick late. Each call here writes before it returns, so that no transfer overtakes its link's attach. */
export class ConnectionEnd {
  readonly #connection: Private;
  #hasFailed = false;

  /** `open` has the fields of our open. */
  constructor(open: object, write: (bytes: Buffer) => void, signIn: (password: string) => Promise<boolean>) {
    const container: Private = rhea.create_container({ id: "aftercommit" });
    container.sasl_server_mechanisms.enable_plain((_: unknown, password: string | null) => signIn(password ?? ""));
    // An event that nobody hears is thrown or printed.
    for (const name of ["connection", "session", "sender", "receiver"]) container.on(`${name}_error`, ignore);
    for (const event of ["error", "protocol_error"]) container.on(event, () => (this.#hasFailed = true));
    container.on("disconnected", ignore);
    // A longer wait overflows its timer.
    container.on("connection_open", ({ connection: { remote } }: Private) => {
      if (remote.open.idle_time_out > LONGEST_IDLE) remote.open.idle_time_out = LONGEST_IDLE;
    });
    this.#connection = container.create_connection({ ...open, reconnect: false, credit_window: 0, autoaccept: false });
    // It sees too few of the frames to know when a client is silent.
    this.#connection.idle = ignore;
    this.#connection.accept({ write, on: ignore, end: ignore, get_id_string: ignore });
  }

  /** A protocol header, or a whole frame that `decode` has read. */
  take(bytes: Buffer): void {
    this.#connection.input(bytes);
    if (this.#hasFailed) throw malformed("A frame's fields are not as AMQP defines them.");
  }

  open(frame: Buffer): void {
    this.take(frame);
    this.#flush();
  }

  begin(frame: Buffer, channel: number, reply: object): SessionEnd {
    this.take(frame);
    const session = this.#connection.remote_channel_map[channel];
    Object.assign(session.local.begin, reply);
    // It would send flows with its own counts.
    session.incoming.process = ignore;
    this.#flush();
    return {
      channel: session.local.channel,
      attach: (...given) => this.#attach(session, ...given),
      end: (last) => this.#answer(session, last, "close"),
    };
  }

  /** Only an open connection can be closed. */
  close(fault?: Fault): void {
    this.#connection.open();
    this.#connection.close(fault);
    this.#flush();
  }

  /** Ends its timers. */
  dispose(): void {
    this.#connection.socket_ready = false;
    this.#connection.eof();
  }

  #attach(session: Private, handle: number, role: boolean, reply: object): LinkEnd {
    // It knows links by name alone, though a sender and a receiver may share one. It prints a terminus that it lacks.
    session.on_attach({ performative: { name: randomUUID(), handle, role } });
    const link = session.remote.handles[handle];
    // It would forget to free the handle.
    link.remote.handle = handle;
    Object.assign(link.local.attach, reply);
    this.#flush();
    return {
      handle: link.local.handle,
      close: (fault) => {
        link.close(fault);
        this.#flush();
      },
      detach: (frame, closed) => this.#answer(link, frame, closed ? "close" : "detach"),
    };
  }

  #answer(endpoint: Private, frame: Buffer, how: "close" | "detach"): void {
    this.take(frame);
    endpoint[how]();
    this.#flush();
    endpoint.remove();
  }

  #flush(): void {
    this.#connection._process();
  }
}
