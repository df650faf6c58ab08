// Which headers can be attributes of SQS and SNS, and how the SDK writes those.
import { type Attribute, fromHeaders, isBinary, parseAttributes, toHeaders } from "../../protocols/aws/attributes.js";
import { EXTRAS } from "../extras.js";

export type SdkAttributes = Record<
  string,
  { DataType: string | undefined; StringValue?: string | undefined; BinaryValue?: Uint8Array | undefined }
>;

/** Well within AWS's precision and range. */
const MODEST_NUMBER = /^[+-]?[\d.]{1,38}(e[+-]?\d)?$/i;
/** AWS trims the zeros at a number's ends. */
const TRIMMED_NUMBER = /^(0|-?[1-9]\d*|-?[1-9]\d*\.\d*[1-9])$/;

const isNumber = ({ type }: Attribute): boolean => type.startsWith("Number");

export function possibleAttributes(headers: Record<string, string>): Attribute[] {
  return fromHeaders(headers).filter((attribute) => {
    const { name, type, value } = attribute;
    if (name === EXTRAS || name === "__proto__" || (isNumber(attribute) && !MODEST_NUMBER.test(value))) return false;
    try {
      return Boolean(parseAttributes([[name, { DataType: type, StringValue: value, BinaryValue: value }]]));
    } catch {
      return false;
    }
  });
}

/** The headers that these attributes would not give back exactly. */
export function leftOver(headers: Record<string, string>, attributes: Attribute[]): [string, string][] {
  const back = headersOf(attributes);
  for (const one of attributes) if (isNumber(one) && !TRIMMED_NUMBER.test(one.value)) delete back[one.name];
  return Object.entries(headers).filter(([name, value]) => back[name] !== value);
}

/** Attributes come in no certain order, and the header with their types must not depend on it. */
function headersOf(attributes: Attribute[]): Record<string, string> {
  return toHeaders(
    attributes.toSorted((a, b) => (a.name < b.name ? -1 : 1)),
    {},
  );
}

export function toSdk(attributes: Attribute[]): SdkAttributes | undefined {
  if (attributes.length === 0) return undefined;
  return Object.fromEntries(
    attributes.map((one) => [
      one.name,
      isBinary(one)
        ? { DataType: one.type, BinaryValue: Buffer.from(one.value, "base64") }
        : { DataType: one.type, StringValue: one.value },
    ]),
  );
}

export function fromSdk(attributes: SdkAttributes = {}): Record<string, string> {
  return headersOf(
    Object.entries(attributes).map(([name, { DataType = "String", StringValue, BinaryValue = [] }]) => ({
      name,
      type: DataType,
      value: StringValue ?? Buffer.from(BinaryValue).toString("base64"),
    })),
  );
}
