import { describe } from "../../model/options.js";
import { Problem } from "../../server/http/problem.js";

export const VERSIONS = ["1.2", "1.1", "1.0"] as const;
export type Version = (typeof VERSIONS)[number];

export interface Frame {
  command: string;
  headers: Map<string, string>;
  body: Buffer;
}

const ESCAPES: Record<string, string> = { "\\": "\\\\", "\n": "\\n", ":": "\\c", "\r": "\\r" };
const MEANINGS = new Map(Object.entries(ESCAPES).map(([sign, written]) => [written, sign]));
const TO_ESCAPE = { "1.2": /[\\\n:\r]/g, "1.1": /[\\\n:]/g };
const NUL = Buffer.of(0);

export function sizeOf({ headers, body }: Frame): number {
  let size = body.length;
  for (const [name, value] of headers) size += name.length + value.length;
  return size;
}

export const malformed = (message: string): Problem => new Problem("INVALID_REQUEST", message);

export function required({ command, headers }: Frame, name: string): string {
  const value = headers.get(name);
  if (value === undefined) throw malformed(`${command} needs the header ${name}.`);
  return value;
}

/** The frames that agree on a version cannot depend on it. */
const isEscaped = (command: string, version: Version): version is "1.1" | "1.2" =>
  version !== "1.0" && !["CONNECT", "STOMP", "CONNECTED"].includes(command);

/** `text` ends before the empty line. It fills `headers`, which after a refusal may still name a receipt. */
export function parseHead(text: string, version: Version, headers: Frame["headers"]): Omit<Frame, "body"> {
  const [command = "", ...lines] = text.split(version === "1.1" ? "\n" : /\r?\n/);
  const read = isEscaped(command, version)
    ? (part: string) => part.replace(/\\.?/gs, (written) => meaningOf(written, version))
    : (part: string) => (version === "1.0" ? part.trim() : part);
  for (const line of lines) {
    const colon = line.indexOf(":");
    // The line is not quoted, since it may hold a passcode.
    if (colon < 1) throw malformed("A header must have a name, a colon and a value.");
    const [name, value] = [read(line.slice(0, colon)), read(line.slice(colon + 1))];
    if (!headers.has(name)) headers.set(name, value);
  }
  return { command, headers };
}

function meaningOf(written: string, version: Version): string {
  const sign = MEANINGS.get(written);
  if (sign !== undefined && (sign !== "\r" || version === "1.2")) return sign;
  throw malformed(`A header holds ${describe(written)}, which is no escape of STOMP ${version}.`);
}

/** A header that the version cannot hold is left out. */
export function encode(
  version: Version,
  command: string,
  headers: Record<string, string | undefined>,
  body?: Buffer,
): Buffer {
  const signs = isEscaped(command, version) ? TO_ESCAPE[version] : undefined;
  const write = (part: string): string => (signs ? part.replace(signs, (sign) => ESCAPES[sign]!) : part);
  let head = `${command}\n`;
  for (const [given, value] of Object.entries(headers)) {
    if (value === undefined) continue;
    const name = write(given);
    const line = `${name}:${write(value)}`;
    if (name !== "" && !name.includes(":") && !/[\n\0]/.test(line)) head += `${line}\n`;
  }
  if (!body) return Buffer.from(`${head}\n\0`);
  return Buffer.concat([Buffer.from(`${head}content-length:${body.length}\n\n`), body, NUL]);
}
