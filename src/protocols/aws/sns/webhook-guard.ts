// Whoever may subscribe could otherwise make the server call whatever it can reach.
import { lookup as systemLookup } from "node:dns/promises";
import { request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { BlockList, isIP, type LookupFunction } from "node:net";
import { PermanentError } from "../../../model/errors.js";
import { checkFunction, checkOptions, describe, invalidOption } from "../../../model/options.js";
import { matches } from "../../../model/patterns.js";
import { type Duration, formatDuration, parseDuration } from "../../../model/time.js";

export interface WebhookOptions {
  /** The hosts that endpoints may have. A * stands for any text. Default: none. */
  hosts?: readonly string[];
  /** The private ranges that their addresses may lie in, such as "10.1.0.0/16". Default: none. */
  networks?: readonly string[];
  /** For one delivery. Default 15 s. */
  timeout?: Duration;
  /** In place of the system's resolver. */
  resolve?(host: string): Promise<string[]>;
}

const LONGEST_REPLY = 64 * 1024;

function toList(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const [address = "", bits] of ranges.map((range) => range.split("/")))
    list.addSubnet(address, Number(bits ?? (isIP(address) === 6 ? 128 : 32)), familyOf(address));
  return list;
}

const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 6 ? "ipv6" : "ipv4");

const RESERVED_V4 = toList([
  ...["0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.0.0.0/24"],
  ...["192.0.2.0/24", "192.168.0.0/16", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3"],
]);
const GLOBAL_V6 = toList(["2000::/3"]);
/** Two of them hold an IPv4 address inside. */
const RESERVED_V6 = toList(["2001::/23", "2001:db8::/32", "2002::/16"]);

export function isPublic(address: string): boolean {
  if (isIP(address) === 4) return !RESERVED_V4.check(address, "ipv4");
  return GLOBAL_V6.check(address, "ipv6") && !RESERVED_V6.check(address, "ipv6");
}

const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$|\.$/g, "");

export class WebhookGuard {
  readonly #hosts: string[];
  readonly #networks: BlockList;
  readonly #timeout: number;
  readonly #resolve: (host: string) => Promise<string[]>;

  constructor(options: WebhookOptions) {
    checkOptions(options, ["hosts", "networks", "timeout", "resolve"], "aws.webhooks");
    const { hosts = [], networks = [], timeout = "15s", resolve } = options;
    if (
      !Array.isArray(hosts) ||
      !hosts.every((host) => typeof host === "string" && /^[\w.*-]+$|^[\da-f]*:[\da-f]*:[\da-f:]*$/i.test(host))
    )
      throw invalidOption("aws.webhooks.hosts", "a list of names without a scheme or a port", hosts);
    if (resolve !== undefined) checkFunction(resolve, "aws.webhooks.resolve");
    try {
      if (!networks.every((range) => /^[^/]+(\/\d+)?$/.test(range))) throw new RangeError();
      this.#networks = toList(networks);
    } catch {
      throw invalidOption("aws.webhooks.networks", 'a list of ranges such as "10.1.0.0/16"', networks);
    }
    this.#hosts = hosts.map((host) => host.toLowerCase());
    this.#timeout = parseDuration(timeout, "aws.webhooks.timeout", 1);
    this.#resolve =
      resolve ?? (async (host) => (await systemLookup(host, { all: true })).map(({ address }) => address));
  }

  get isOpen(): boolean {
    return this.#hosts.length > 0;
  }

  /** Why nothing may be sent there, as far as the URL tells. An address that is listed as a host needs no network. */
  objectionTo(url: URL): string | undefined {
    const host = hostOf(url);
    if (!this.#hosts.some((pattern) => matches(pattern, host)))
      return `The host ${describe(host)} is not among the server's webhook hosts.`;
    return isIP(host) && !this.#hosts.includes(host) ? this.#objectionToAddress(host) : undefined;
  }

  /** Resolves to the reply's status. A redirect is only a status. */
  post(url: URL, headers: Record<string, string>, body: string, signal: AbortSignal): Promise<number> {
    return new Promise((resolve, reject) => {
      const objection = this.objectionTo(url);
      if (objection) throw new PermanentError(objection);
      // A connection of its own each time, so that each goes to an address that has just been checked.
      const options = { method: "POST", headers, signal, agent: false, lookup: this.#lookup };
      const request = (url.protocol === "https:" ? httpsRequest : httpRequest)(url, options, (response) => {
        let left = LONGEST_REPLY;
        response
          .on("error", () => {})
          .on("data", ({ length }: Buffer) => {
            left -= length;
            if (left < 0) request.destroy();
          });
        resolve(response.statusCode!);
      });
      const timer = setTimeout(
        () => request.destroy(new Error(`The endpoint gave no answer within ${formatDuration(this.#timeout)}.`)),
        this.#timeout,
      );
      request.on("error", reject).on("close", () => {
        clearTimeout(timer);
        reject(new Error("The endpoint closed the connection."));
      });
      request.end(body);
    });
  }

  readonly #lookup: LookupFunction = (host, { all }, answer) => {
    const check = async (): Promise<string[]> => {
      const addresses = await this.#resolve(host);
      const objection =
        addresses.length === 0
          ? `${host} has no address.`
          : addresses.map((address) => this.#objectionToAddress(address)).find(Boolean);
      if (objection) throw new Error(objection);
      return addresses;
    };
    check().then(
      (found) =>
        all
          ? answer(
              null,
              found.map((address) => ({ address, family: isIP(address) })),
            )
          : answer(null, found[0]!, isIP(found[0]!)),
      (error) => answer(error, ""),
    );
  };

  #objectionToAddress(address: string): string | undefined {
    if (isIP(address) && (isPublic(address) || this.#networks.check(address, familyOf(address)))) return undefined;
    return `The address ${describe(address)} is not public, and not in the server's webhook networks.`;
  }
}
