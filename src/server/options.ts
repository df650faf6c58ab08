import type { IncomingMessage } from "node:http";
import type { Cache } from "../cache/cache.js";
import type { Client } from "../client/client.js";
import { type Discovery, type DiscoveryOptions, parseDiscovery } from "../generate/ord-options.js";
import { defaultLogger, guardLogger, type Logger } from "../model/logger.js";
import { checkFunction, checkInteger, invalidOption, isPlainObject } from "../model/options.js";
import type { Credential, Grant } from "./access/caller.js";
import { Tokens } from "./access/tokens.js";

export interface HandlerOptions {
  /** It may do everything. Default: AFTERCOMMIT_TOKEN. */
  token?: string;
  credentials?: readonly Credential[];
  /** Your own check, for a request without a known token. The request has no body. Undefined refuses it. */
  authenticate?(request: Request, source: IncomingMessage | undefined): Grant | undefined | Promise<Grant | undefined>;
  /** The names by which it is reached, beside localhost and addresses. A * stands for any text. */
  hosts?: readonly string[];
  /** Such as "/admin/queues". Express's own mount path is found without it. */
  basePath?: string;
  /** More stores, each under /ns/NAME. The first argument's is named "default". */
  namespaces?: Record<string, Client>;
  /** Open caches to show, beside those that the default store knows of. */
  caches?: readonly Cache[];
  /** Default 8 MiB. */
  maxBodyBytes?: number;
  /** How many requests may wait for a job at once. Default 1,000. */
  maxPolls?: number;
  /** The hosts that a route from REST may name in a URL. Default: none. */
  bridgeHosts?: readonly string[];
  discovery?: DiscoveryOptions;
  logger?: Logger;
}

export const HANDLER_OPTIONS = [
  ...["token", "credentials", "authenticate", "hosts", "basePath", "namespaces", "caches"],
  ...["maxBodyBytes", "maxPolls", "bridgeHosts", "discovery", "logger"],
];

export const DEFAULT_NAMESPACE = "default";
/** The start of a path that names a namespace. */
export const NAMESPACED = /^\/ns\/([\w.-]+)(?=\/|$)/;

export interface Settings
  extends Required<Pick<HandlerOptions, "hosts" | "bridgeHosts" | "caches" | "maxBodyBytes" | "maxPolls">> {
  tokens: Tokens;
  authenticate: HandlerOptions["authenticate"];
  /** Empty, or with a slash at its start alone. */
  basePath: string;
  clients: Map<string, Client>;
  discovery: Discovery;
  logger: Logger;
}

export function parseSettings(client: Client, options: HandlerOptions): Settings {
  const { token = process.env.AFTERCOMMIT_TOKEN || undefined, credentials = [], authenticate } = options;
  const { hosts = [], basePath = "", caches = [], maxBodyBytes = 8 * 1024 * 1024, maxPolls = 1000 } = options;
  if (authenticate !== undefined) checkFunction(authenticate, "authenticate");
  if (typeof basePath !== "string" || !/^(\/[\w.~%@-]+)*\/?$/.test(basePath))
    throw invalidOption("basePath", 'a path such as "/admin/queues"', basePath);
  if (!Array.isArray(caches) || !caches.every((cache) => typeof cache?.storedStats === "function"))
    throw invalidOption("caches", "a list of results of openCache()", caches);
  const [tokens, clients] = [new Tokens(token, credentials), parseClients(client, options.namespaces ?? {})];
  const unknown = tokens.callers.flatMap((caller) => caller.namespaces ?? []).find((name) => !clients.has(name));
  if (unknown)
    throw invalidOption("credentials", `among ${[...clients.keys()].join(", ")}`, unknown, "A credential's namespace");
  return {
    tokens,
    clients,
    authenticate,
    caches,
    hosts: parseHosts(hosts, "hosts"),
    bridgeHosts: parseHosts(options.bridgeHosts ?? [], "bridgeHosts"),
    basePath: basePath.replace(/\/$/, ""),
    maxBodyBytes: checkInteger(maxBodyBytes, "maxBodyBytes", 1, 256 * 1024 * 1024),
    maxPolls: checkInteger(maxPolls, "maxPolls", 0),
    discovery: parseDiscovery(options.discovery ?? {}),
    logger: guardLogger(options.logger ?? defaultLogger),
  };
}

function parseHosts(hosts: unknown, field: string): string[] {
  if (Array.isArray(hosts) && hosts.every((host) => typeof host === "string" && /^[\w.*-]+$/.test(host)))
    return hosts.map((host) => host.toLowerCase());
  throw invalidOption(field, 'a list of names without a scheme or a port, such as ["queues.example.com"]', hosts);
}

function checkNamespace(name: string): void {
  if (/^[A-Za-z0-9][\w.-]{0,63}$/.test(name) && name !== DEFAULT_NAMESPACE) return;
  const expected = `of letters, digits, "_", "." and "-", and other than "${DEFAULT_NAMESPACE}"`;
  throw invalidOption("namespaces", expected, name, "A namespace's name");
}

function parseClients(client: Client, namespaces: unknown): Map<string, Client> {
  if (!isPlainObject(namespaces)) throw invalidOption("namespaces", "an object of clients by name", namespaces);
  Object.keys(namespaces).forEach(checkNamespace);
  const clients = new Map([[DEFAULT_NAMESPACE, client], ...(Object.entries(namespaces) as [string, Client][])]);
  for (const [name, one] of clients) {
    const field = name === DEFAULT_NAMESPACE ? "client" : `namespaces.${name}`;
    if (typeof one?.enqueue !== "function") throw invalidOption(field, "a client from connect()", one);
  }
  return clients;
}
