import { AmqpError } from "./errors.js";
import { decode, encode, type Value } from "./rhea.js";
import { Fields } from "./values.js";

export interface Frame {
  bytes: Buffer;
  channel: number;
  /** Undefined in a heartbeat. */
  fields: Fields | undefined;
  payload: Buffer;
}

export const SASL_HEADER = Buffer.from("AMQP\x03\x01\0\0");
export const AMQP_HEADER = Buffer.from("AMQP\0\x01\0\0");
export const [AMQP, SASL] = [0, 1];
export const HEAD_BYTES = 8;
/** The largest that is read or written. A longer message takes several. */
export const FRAME_BYTES = 64 * 1024;

export const badFraming = (message: string): AmqpError => new AmqpError("connection:framing-error", message);

export function parseFrame(bytes: Buffer, type: number): Frame {
  const start = 4 * bytes[4]!;
  if (start < HEAD_BYTES || start > bytes.length) throw badFraming("A frame's body must start within the frame.");
  if (bytes[5] !== type) throw badFraming(`A frame of type ${type} was expected, not of type ${bytes[5]}.`);
  const { values, rest } = decode(bytes.subarray(start), 1);
  return { bytes, channel: bytes.readUInt16BE(6), fields: values[0] && new Fields(values[0]), payload: rest };
}

/** Without its payload, which must follow. */
export function encodeFrame(type: number, channel: number, performative: Value, payloadBytes = 0): Buffer {
  const bytes = encode([performative], HEAD_BYTES);
  bytes.writeUInt32BE(bytes.length + payloadBytes);
  bytes[4] = HEAD_BYTES / 4;
  bytes[5] = type;
  bytes.writeUInt16BE(channel, 6);
  return bytes;
}
