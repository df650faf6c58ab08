// A simple value as a header's text and a type, in the form that SQS gives its attributes' types.
import { describe } from "../../model/options.js";
import { invalid } from "./errors.js";
import { make, narrow, type Value } from "./rhea.js";
import { type Kind, kindOf } from "./values.js";

interface Spelling {
  family: "String" | "Number" | "Binary";
  write(value: never): string | undefined;
  /** It may be lax: what it gives counts only if it is written as the same text again. */
  read(text: string): unknown;
}

const whole = (bits: number, clamp: (bits: number, value: bigint) => bigint): Spelling => ({
  family: "Number",
  write: String,
  read: (text) => (/^-?\d{1,20}$/.test(text) ? narrow(clamp(bits, BigInt(text))) : undefined),
});
const fraction = (round: (value: number) => number): Spelling => ({
  family: "Number",
  write: (value: number) => (Object.is(value, -0) ? "-0" : String(value)),
  read: (text) => round(Number(text)),
});
const bytes = (length?: number): Spelling => ({
  family: "Binary",
  write: (value: Buffer) => (value.length === (length ?? value.length) ? value.toString("base64") : undefined),
  read: (text) => Buffer.from(text, "base64"),
});
const text = (write: Spelling["write"], read: Spelling["read"]): Spelling => ({ family: "String", write, read });
const { asIntN, asUintN } = BigInt;

const SPELLINGS = new Map<string | undefined, Spelling>(
  Object.entries({
    byte: whole(8, asIntN),
    short: whole(16, asIntN),
    int: whole(32, asIntN),
    long: whole(64, asIntN),
    ubyte: whole(8, asUintN),
    ushort: whole(16, asUintN),
    uint: whole(32, asUintN),
    ulong: whole(64, asUintN),
    timestamp: whole(64, asIntN),
    float: fraction(Math.fround),
    double: fraction(Number),
    binary: bytes(),
    decimal32: bytes(4),
    decimal64: bytes(8),
    decimal128: bytes(16),
    string: text(String, String),
    symbol: text(String, (given) => (/^\p{ASCII}*$/u.test(given) ? given : undefined)),
    null: text(
      () => "",
      () => null,
    ),
    boolean: text(
      (value: unknown) => String(Boolean(value)),
      (given) => given === "true",
    ),
    char: text(
      (point: number) => (point <= 0x10ffff ? String.fromCodePoint(point) : undefined),
      (given) => given.codePointAt(0),
    ),
    uuid: text(
      (value: Buffer) => value.toString("hex").replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
      (given) =>
        /^[\da-f]{32}$/.test(given.replaceAll("-", "")) ? Buffer.from(given.replaceAll("-", ""), "hex") : undefined,
    ),
  } satisfies Partial<Record<Kind, Spelling>>),
);

/** For a type that names none of AMQP's, or one that cannot hold the text. */
const STAND_INS: Record<string, Kind[]> = { Number: ["long", "ulong", "double"], Binary: ["binary"] };

export function toText(name: string, value: Value): { text: string; type: string } {
  const kind = kindOf(value);
  const spelling = value.descriptor ? undefined : SPELLINGS.get(kind);
  const text = spelling?.write(value.value as never);
  if (!spelling || text === undefined)
    throw invalid(`${describe(name)} is a ${value.descriptor ? "described " : ""}${kind}, which a header cannot hold.`);
  // SQS has no NaN and no infinity.
  const family = typeof value.value === "number" && !Number.isFinite(value.value) ? "String" : spelling.family;
  return { text, type: kind === "string" || kind === "binary" ? family : `${family}.${kind}` };
}

/** What no type holds to the letter stays a string. */
export function fromText(text: string, type = "String"): Value {
  const [family, suffix] = type.split(".");
  for (const kind of [suffix, ...(Object.hasOwn(STAND_INS, family!) ? STAND_INS[family!]! : [])]) {
    const spelling = SPELLINGS.get(kind);
    const value = spelling?.read(text);
    if (value !== undefined && spelling!.write(value as never) === text) return make(kind!, value);
  }
  return make("string", text);
}
