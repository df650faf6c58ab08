// node:crypto reads certificates, and cannot make one. Receivers take only the public key from it.
import { type KeyObject, randomBytes, sign, X509Certificate } from "node:crypto";

/** A value in DER: its tag, its length and its parts. */
function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.of(tag, ...size), body]);
}

const sequence = (...parts: Buffer[]): Buffer => der(0x30, ...parts);
const objectId = (hex: string): Buffer => der(0x06, Buffer.from(hex, "hex"));

const SHA256_WITH_RSA = sequence(objectId("2a864886f70d01010b"), der(0x05));
const COMMON_NAME = objectId("550403");
const NAME = sequence(der(0x31, sequence(COMMON_NAME, der(0x0c, Buffer.from("aftercommit")))));
/** The end is the one that RFC 5280 gives to a certificate that never expires. */
const VALIDITY = sequence(der(0x17, Buffer.from("200101000000Z")), der(0x18, Buffer.from("99991231235959Z")));

export function selfSigned(publicKey: KeyObject, privateKey: KeyObject): string {
  const [version, serial] = [der(0xa0, der(0x02, Buffer.of(2))), der(0x02, Buffer.of(1), randomBytes(15))];
  const signed = sequence(
    version,
    serial,
    SHA256_WITH_RSA,
    NAME,
    VALIDITY,
    NAME,
    publicKey.export({ type: "spki", format: "der" }),
  );
  return new X509Certificate(
    sequence(signed, SHA256_WITH_RSA, der(0x03, Buffer.of(0), sign("sha256", signed, privateKey))),
  ).toString();
}
