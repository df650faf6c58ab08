// A message's properties, application properties and annotations, which are a job's headers.
import { AMQP_PREFIX, isOwnHeader, TYPES_HEADER, typesIn } from "../../model/header-types.js";
import { describe } from "../../model/options.js";
import { CONTENT_TYPE, openHeaders } from "../bodies.js";
import { invalid } from "./errors.js";
import { make, type Value } from "./rhea.js";
import { fromText, toText } from "./scalars.js";
import { type Fields, type Kind, kindOf } from "./values.js";

export interface Labels {
  /** By their position in the section. */
  properties: (Value | undefined)[];
  application: Map<string, Value>;
  annotations: Map<string, Value>;
}

const ID: Kind[] = ["string", "ulong", "uuid", "binary"];
const SYMBOL: Kind[] = ["symbol", "string"];
/** group-id, at 10, is the order key. The names without a prefix are those that STOMP's clients use. */
const PROPERTIES = new Map<string, [position: number, kinds: Kind[]]>([
  ["amqp-message-id", [0, ID]],
  ["amqp-user-id", [1, ["binary"]]],
  ["amqp-to", [2, ["string"]]],
  ["subject", [3, ["string"]]],
  ["reply-to", [4, ["string"]]],
  ["correlation-id", [5, ID]],
  [CONTENT_TYPE, [6, SYMBOL]],
  ["content-encoding", [7, SYMBOL]],
  ["amqp-absolute-expiry-time", [8, ["timestamp"]]],
  ["amqp-creation-time", [9, ["timestamp"]]],
  ["amqp-group-sequence", [11, ["uint"]]],
  ["amqp-reply-to-group-id", [12, ["string"]]],
]);
const ANNOTATION = "amqp-annotation-";
/** Names the application properties that would otherwise leave as something else. */
const LOOKALIKES = `${AMQP_PREFIX}application`;
/** What the server says of a job. It is not stored when a consumer sends the message on. */
export const OWN_ANNOTATION = "x-opt-aftercommit-";

const isAscii = (text: string): boolean => /^\p{ASCII}*$/u.test(text);

export function toHeaders(
  properties: Fields | undefined,
  application: Map<string, Value>,
  annotations: Map<string, Value>,
): Map<string, string> {
  const [headers, types] = [new Map<string, string>(), new Map<string, string>()];
  const put = (name: string, value: Value): void => {
    if (headers.has(name)) throw invalid(`The application property ${describe(name)} clashes with a standard one.`);
    const { text, type } = toText(name, value);
    headers.set(name, text);
    if (type !== "String") types.set(name, type);
  };
  for (const [name, [position, kinds]] of PROPERTIES) {
    const value = properties?.at(position, kinds);
    if (value) put(name, kinds === SYMBOL ? make("string", value.value) : value);
  }
  for (const [name, value] of annotations) if (!name.startsWith(OWN_ANNOTATION)) put(ANNOTATION + name, value);
  for (const [name, value] of application) {
    if (isOwnHeader(name)) throw invalid(`The property ${describe(name)} is set by aftercommit alone.`);
    put(name, value);
  }
  const lookalikes = [...application.keys()].filter((name) => PROPERTIES.has(name) || name.startsWith(ANNOTATION));
  if (lookalikes.length > 0) headers.set(LOOKALIKES, lookalikes.map(inList).join(","));
  if (types.size > 0) headers.set(TYPES_HEADER, JSON.stringify(Object.fromEntries(types)));
  return headers;
}

/** A header that does not fit the property of its name is an application property. */
export function fromHeaders(headers: Record<string, string>): Labels {
  const labels: Labels = { properties: [], application: new Map(), annotations: new Map() };
  const [types, lookalikes] = [typesIn(headers), new Set(headers[LOOKALIKES]?.split(","))];
  for (const [name, text] of Object.entries(openHeaders(headers))) {
    if (name === TYPES_HEADER || name.startsWith(AMQP_PREFIX)) continue;
    const [value, [position, kinds] = []] = [fromText(text, types.get(name)), PROPERTIES.get(name)];
    if (!isAscii(name) || lookalikes.has(inList(name))) labels.application.set(name, value);
    else if (isOwnHeader(name)) labels.annotations.set(`x-opt-${name}`, value);
    else if (name.startsWith(ANNOTATION)) labels.annotations.set(name.slice(ANNOTATION.length), value);
    else if (kinds === SYMBOL && isAscii(text)) labels.properties[position!] = make("symbol", text);
    else if (kinds !== SYMBOL && kinds?.includes(kindOf(value))) labels.properties[position!] = value;
    else labels.application.set(name, value);
  }
  return labels;
}

const inList = (name: string): string => name.replaceAll(",", "%2C");
