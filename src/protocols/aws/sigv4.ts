import { createHmac, hash, timingSafeEqual } from "node:crypto";
import type { Incoming } from "../../server/http/exchange.js";
import { AwsError } from "./errors.js";
import { type Pairs, valueIn } from "./form.js";

const ALGORITHM = "AWS4-HMAC-SHA256";
const MOST_SKEW = 900_000;
const LONGEST_PRESIGNED = 604_800;
const CREDENTIAL = /^(.+)\/((\d{8})\/([\w-]{1,64})\/(\w{1,64})\/aws4_request)$/;
const PARTS = {
  Credential: /[ ,]Credential=([^,\s]+)/,
  SignedHeaders: /[ ,]SignedHeaders=([^,\s]+)/,
  Signature: /[ ,]Signature=([^,\s]+)/,
};

/** What a request says of its signature. */
export interface Claim {
  keyId: string;
  scope: string;
  region: string;
  service: string;
  signedHeaders: string;
  signature: string;
  /** Such as "20300131T090000Z". */
  time: string;
  /** In seconds, for a presigned address. */
  expires: number | undefined;
}

const incomplete = (problem: string): AwsError => new AwsError("IncompleteSignature", problem);
const mismatch = (problem: string): AwsError => new AwsError("SignatureDoesNotMatch", problem);

/** Undefined if it is not signed. */
export function claimOf(request: Incoming, query: Pairs): Claim | undefined {
  const header = request.header("authorization");
  const inQuery = (name: string): string | undefined => valueIn(query, `X-Amz-${name}`);
  if (header === undefined && inQuery("Algorithm") === undefined) return undefined;
  if ((header?.split(" ")[0] ?? inQuery("Algorithm")) !== ALGORITHM)
    throw incomplete(`The signature must be of ${ALGORITHM}.`);
  const part = (name: keyof typeof PARTS): string =>
    (header === undefined ? inQuery(name) : PARTS[name].exec(header)?.[1]) ?? "";
  const [, keyId, scope, day, region, service] = CREDENTIAL.exec(part("Credential")) ?? [];
  const time =
    header === undefined
      ? inQuery("Date")
      : (request.header("x-amz-date") ?? basicTime(Date.parse(request.header("date") ?? "")));
  const [signedHeaders, signature] = [part("SignedHeaders"), part("Signature")];
  if (
    !keyId ||
    !/^[\da-f]{64}$/.test(signature) ||
    !/^[\w-]+(;[\w-]+)*$/.test(signedHeaders) ||
    !signedHeaders.split(";").includes("host")
  )
    throw incomplete("The signature needs a Credential, a Signature, and SignedHeaders with host among them.");
  if (!time || !/^\d{8}T\d{6}Z$/.test(time) || !time.startsWith(day!))
    throw incomplete("X-Amz-Date must be a time on the Credential's day.");
  const expires = header === undefined ? Number(inQuery("Expires") ?? Number.NaN) : undefined;
  if (expires !== undefined && !(expires >= 0 && expires <= LONGEST_PRESIGNED))
    throw incomplete(`X-Amz-Expires must be up to ${LONGEST_PRESIGNED} seconds.`);
  return { keyId, scope: scope!, region: region!, service: service!, signedHeaders, signature, time, expires };
}

function basicTime(ms: number): string | undefined {
  return new Date(ms).toJSON()?.replace(/[-:]|\.\d+/g, "");
}

/** As RFC 3986 does. */
const encode = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
const hmac = (key: string | Buffer, text: string): Buffer => createHmac("sha256", key).update(text).digest();

/** One access key's secret. */
export class Secret {
  readonly #text: string;
  /** A client signs with one scope all day. */
  #last: { scope: string; key: Buffer } | undefined;

  constructor(text: string) {
    this.#text = text;
  }

  verify(claim: Claim, request: Incoming, path: string, query: Pairs, body: Buffer): void {
    const { scope, signedHeaders, time, expires } = claim;
    const names = signedHeaders.split(";");
    // Whoever saw the request could otherwise send its body as another action.
    if (request.header("x-amz-target") !== undefined && !names.includes("x-amz-target"))
      throw incomplete("X-Amz-Target must be signed.");
    const pairs = query
      .filter(([name]) => expires === undefined || name !== "X-Amz-Signature")
      .map((pair) => pair.map(encode).join("\0"));
    const canonical = [
      request.method,
      path.split("/").map(encode).join("/"),
      pairs.sort().join("&").replaceAll("\0", "="),
      names
        .map(
          (name) =>
            `${name}:${String(request.header(name) ?? "")
              .trim()
              .replace(/\s+/g, " ")}\n`,
        )
        .join(""),
      signedHeaders,
      // The body's own digest, whatever a header says of it.
      hash("sha256", body),
    ].join("\n");
    if (this.#last?.scope !== scope)
      this.#last = { scope, key: scope.split("/").reduce(hmac, Buffer.from(`AWS4${this.#text}`) as Buffer) };
    const expected = hmac(this.#last.key, [ALGORITHM, time, scope, hash("sha256", canonical)].join("\n"));
    if (!timingSafeEqual(expected, Buffer.from(claim.signature, "hex")))
      throw mismatch(
        "The signature does not match the request. Check the secret key, and that no proxy changes the Host or the path.",
      );

    const age = Date.now() - Date.parse(time.replace(/(....)(..)(..T..)(..)/, "$1-$2-$3:$4:"));
    // The SDKs correct their clocks by these words, and by the reply's Date.
    if (!(age >= -MOST_SKEW))
      throw mismatch(`Signature not yet current: ${time} is still later than ${basicTime(Date.now())}.`);
    if (age > (expires === undefined ? MOST_SKEW : expires * 1000))
      throw mismatch(`Signature expired: ${time} is now earlier than ${basicTime(Date.now())} allows.`);
  }
}
