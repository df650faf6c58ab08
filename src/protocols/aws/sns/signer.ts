import {
  createHmac,
  createPrivateKey,
  generateKeyPair,
  hash,
  type KeyObject,
  sign,
  timingSafeEqual,
} from "node:crypto";
import { promisify } from "node:util";
import type { Client } from "../../../client/client.js";
import { selfSigned } from "./certificate.js";

interface Keys {
  privateKey: KeyObject;
  certificate: string;
  /** It changes with the certificate, which receivers keep by its address. */
  path: string;
  secret: Buffer;
}

const SIGNED_FIELDS = ["Message", "MessageId", "Subject", "SubscribeURL", "Timestamp", "Token", "TopicArn", "Type"];

/** Signs messages and links with the store's key, which the first server that needs one makes. */
export class Signer {
  readonly #client: Client;
  #keys: Promise<Keys> | undefined;

  constructor(client: Client) {
    this.#client = client;
  }

  keys(): Promise<Keys> {
    this.#keys ??= this.#load().catch((error) => {
      this.#keys = undefined;
      throw error;
    });
    return this.#keys;
  }

  /** The fields that prove a message to be ours. */
  async sign(fields: Record<string, unknown>, version: string, publicUrl: string): Promise<object> {
    const { privateKey, path } = await this.keys();
    const text = SIGNED_FIELDS.map((name) => (fields[name] === undefined ? "" : `${name}\n${fields[name]}\n`)).join("");
    const signature = await promisify(sign)(version === "2" ? "sha256" : "sha1", Buffer.from(text), privateKey);
    return { SignatureVersion: version, Signature: signature.toString("base64"), SigningCertURL: publicUrl + path };
  }

  /** For a link that works without a signature. */
  async seal(...parts: unknown[]): Promise<string> {
    return createHmac("sha256", (await this.keys()).secret)
      .update(JSON.stringify(parts))
      .digest("hex");
  }

  async isSealOf(given: string | undefined, ...parts: unknown[]): Promise<boolean> {
    return (
      /^[\da-f]{64}$/.test(given ?? "") && timingSafeEqual(Buffer.from(given!), Buffer.from(await this.seal(...parts)))
    );
  }

  async #load(): Promise<Keys> {
    const shelf = this.#client.shelf<{ key: string; certificate: string }>("sns-key");
    let stored = await shelf.get("signing");
    if (!stored) {
      const { publicKey, privateKey } = await promisify(generateKeyPair)("rsa", { modulusLength: 2048 });
      const made = {
        key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
        certificate: selfSigned(publicKey, privateKey),
      };
      stored = await shelf.update("signing", (first) => first ?? made);
    }
    const { key, certificate } = stored;
    const path = `/SimpleNotificationService-${hash("sha256", certificate).slice(0, 32)}.pem`;
    return { privateKey: createPrivateKey(key), certificate, path, secret: hash("sha256", `links ${key}`, "buffer") };
  }
}
