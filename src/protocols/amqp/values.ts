// Reading and building the values that frames and messages are made of.
import { malformed } from "./errors.js";
import { make, type Value } from "./rhea.js";

const TYPECODES = {
  null: [0x40],
  boolean: [0x41, 0x42, 0x56],
  char: [0x73],
  timestamp: [0x83],
  uuid: [0x98],
  ubyte: [0x50],
  ushort: [0x60],
  uint: [0x43, 0x52, 0x70],
  ulong: [0x44, 0x53, 0x80],
  byte: [0x51],
  short: [0x61],
  int: [0x54, 0x71],
  long: [0x55, 0x81],
  float: [0x72],
  double: [0x82],
  decimal32: [0x74],
  decimal64: [0x84],
  decimal128: [0x94],
  binary: [0xa0, 0xb0],
  string: [0xa1, 0xb1],
  symbol: [0xa3, 0xb3],
  list: [0x45, 0xc0, 0xd0],
  map: [0xc1, 0xd1],
  array: [0xe0, 0xf0],
};
const DESCRIPTORS = {
  open: 0x10,
  begin: 0x11,
  attach: 0x12,
  flow: 0x13,
  transfer: 0x14,
  disposition: 0x15,
  detach: 0x16,
  end: 0x17,
  close: 0x18,
  error: 0x1d,
  source: 0x28,
  target: 0x29,
  coordinator: 0x30,
  received: 0x23,
  accepted: 0x24,
  rejected: 0x25,
  released: 0x26,
  modified: 0x27,
  "transactional-state": 0x34,
  "sasl-mechanisms": 0x40,
  "sasl-init": 0x41,
  "sasl-outcome": 0x44,
  header: 0x70,
  "delivery-annotations": 0x71,
  "message-annotations": 0x72,
  properties: 0x73,
  "application-properties": 0x74,
  data: 0x75,
  "amqp-sequence": 0x76,
  "amqp-value": 0x77,
  footer: 0x78,
};

export type Kind = keyof typeof TYPECODES;
export type Name = keyof typeof DESCRIPTORS;

const KINDS = new Map(Object.entries(TYPECODES).flatMap(([kind, codes]) => codes.map((code) => [code, kind as Kind])));
const NAMES = new Map<unknown, Name>(Object.entries(DESCRIPTORS).map(([name, code]) => [code, name as Name]));
const UNSIGNED: Kind[] = ["uint", "ubyte", "ushort"];

export const kindOf = (value: Value): Kind => KINDS.get(value.type.typecode)!;
export const isText = (value: Value): boolean => kindOf(value) === "string" || kindOf(value) === "symbol";

/** A descriptor is a number, or a symbol such as "amqp:open:list". */
export function nameOf({ descriptor }: Value): Name | undefined {
  const given = descriptor?.value;
  return NAMES.get(typeof given === "string" ? DESCRIPTORS[/^amqp:(.+):/.exec(given)?.[1] as Name] : given);
}

export function named(name: Name, value: Value): Value {
  value.descriptor = make("ulong", DESCRIPTORS[name]);
  return value;
}

export const composite = (name: Name, ...fields: (Value | undefined)[]): Value => named(name, make("list", fields));
export const uint = (value: number): Value => make("uint", value >>> 0);
export const flag = (value: boolean): Value => make("boolean", value);

/** Of a map whose keys are text. */
export function entriesOf(map: Value | undefined): Map<string, Value> {
  const entries = new Map<string, Value>();
  if (!map || kindOf(map) === "null") return entries;
  const items = map.value as Value[];
  if (kindOf(map) !== "map" || items.length % 2 > 0) throw malformed("A map of keys and values was expected.");
  for (let at = 0; at < items.length; at += 2) {
    const key = items[at]!;
    if (!isText(key) || key.descriptor || entries.has(key.value as string))
      throw malformed("The keys of a map must be text, and each can appear once.");
    entries.set(key.value as string, items[at + 1]!);
  }
  return entries;
}

/** The fields of a performative, a terminus, an outcome or a section, by their position. Each is checked as it is read. */
export class Fields {
  readonly name: Name | undefined;
  readonly #items: Value[];

  constructor(list: Value) {
    this.name = nameOf(list);
    this.#items = list.value as Value[];
    if (kindOf(list) !== "list") throw malformed("A list of fields was expected.");
  }

  /** Undefined for null. With `kinds`, it must be of one of them. */
  at(index: number, kinds?: Kind[]): Value | undefined {
    const item = this.#items[index];
    if (!item || kindOf(item) === "null") return undefined;
    if (kinds && !kinds.includes(kindOf(item))) throw this.#fault(index, `must be of the type ${kinds[0]}`);
    return item;
  }

  number(index: number): number | undefined {
    return this.at(index, UNSIGNED)?.value as number | undefined;
  }

  required(index: number): number {
    const number = this.number(index);
    if (number === undefined) throw this.#fault(index, "is missing");
    return number;
  }

  flag(index: number): boolean {
    return Boolean(this.at(index, ["boolean"])?.value);
  }

  text(index: number): string | undefined {
    return this.at(index, ["string", "symbol"])?.value as string | undefined;
  }

  fields(index: number): Fields | undefined {
    const item = this.at(index);
    return item && new Fields(item);
  }

  #fault(index: number, problem: string): Error {
    return malformed(`Field ${index + 1} of ${this.name ?? "a list"} ${problem}.`);
  }
}
