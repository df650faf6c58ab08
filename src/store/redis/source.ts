// Reads where a server is from a URL, from ioredis's options, or from one of its clients.
import { AftercommitError } from "../../model/errors.js";
import { checkOptions, invalidOption, isPlainObject, isRecord } from "../../model/options.js";
import { redact } from "../../model/redact.js";

/** The options of ioredis, such as `host`, `port`, `password`, `tls` and `sentinels`. */
export interface RedisConnectionOptions {
  host?: string;
  port?: number;
  [option: string]: unknown;
}

/** A `Redis` or a `Cluster` of ioredis. */
export interface RedisClient {
  readonly options: object;
  readonly isCluster: boolean;
}

export interface RedisOptions {
  /** Starts each key's name. Default `aftercommit:`. */
  prefix?: string;
  /** More nodes of a cluster, as `host:port`, so that a process can start while the first is down. */
  nodes?: readonly string[];
}

export interface Address {
  host: string;
  port: number;
}

export interface Source {
  name: string;
  /** For ioredis. They name the first server. */
  options: RedisConnectionOptions;
  otherNodes: Address[];
  /** Gives the address at which a node is reached, from the one that it announces. */
  reach(announced: Address): Address;
  prefix: string;
}

const OPTIONS = ["prefix", "nodes"];
const DEFAULT_PORT = 6379;

type Found = Partial<Omit<Source, "prefix">> & { options: RedisConnectionOptions; ours?: RedisOptions };

export function toSource(given: unknown, ours: RedisOptions): Source {
  checkOptions(ours, OPTIONS, "redisStore");
  const found = typeof given === "string" ? fromUrl(given) : fromObject(given);
  const { prefix = found.ours?.prefix ?? "aftercommit:", nodes = found.ours?.nodes ?? [] } = ours;
  if (typeof prefix !== "string" || !/^[\w:.-]{1,64}$/.test(prefix)) {
    throw invalidOption("prefix", 'up to 64 letters, digits, "_", ":", "." and "-"', prefix);
  }
  if (!Array.isArray(nodes)) throw invalidOption("nodes", 'a list such as ["10.0.0.2:6379"]', nodes);
  const { keyPrefix = "", host = "localhost", port = DEFAULT_PORT, path, sentinels } = found.options;
  return {
    name: found.name ?? (path || sentinels ? "Redis" : `redis://${host}:${port}`),
    options: found.options,
    otherNodes: [...(found.otherNodes ?? []), ...nodes.map(parseAddress)],
    reach: found.reach ?? ((address) => address),
    prefix: keyPrefix + prefix,
  };
}

export function parseAddress(text: unknown): Address {
  const [, host, port] = (typeof text === "string" && /^\[?([\w.:-]*?)\]?:(\d{1,5})$/.exec(text)) || [];
  if (host === undefined) throw invalidOption("nodes", 'addresses such as "10.0.0.2:6379"', text);
  return { host, port: Number(port) };
}

function fromUrl(text: string): Found {
  const name = redact(text).replace(/\?.*/s, "");
  const refuse = (problem: string): AftercommitError =>
    new AftercommitError("INVALID_ARGUMENT", `The store URL ${name} ${problem}`, { field: "store" });
  let url: URL;
  let credentials: string[];
  try {
    url = new URL(text);
    credentials = [url.username, url.password].map(decodeURIComponent);
  } catch {
    throw refuse('cannot be read. Percent-encode any "/", "?", "#" or "%" in its password.');
  }
  if (!/^rediss?:$/.test(url.protocol)) throw refuse('must start with "redis://" or "rediss://".');
  if (!/^\/?\d{0,5}$/.test(url.pathname) || url.hash) {
    throw refuse('may have only a database number as its path. Percent-encode any "/", "?" or "#" in its password.');
  }
  const query = Object.fromEntries(url.searchParams);
  checkOptions(query, OPTIONS, "A Redis URL");
  const host = url.hostname.replace(/^\[|\]$/g, "") || "localhost";
  const [username, password] = credentials.map((part) => part || undefined);
  const options = {
    host,
    port: Number(url.port || DEFAULT_PORT),
    db: Number(url.pathname.slice(1)),
    username,
    password,
  };
  return {
    name,
    options: url.protocol === "rediss:" ? { ...options, tls: {} } : options,
    ours: { prefix: query.prefix, nodes: query.nodes?.split(",") },
  };
}

function fromObject(given: unknown): Found {
  if (isPlainObject(given)) return { options: given };
  if (!isRecord(given) || !isRecord(given.options) || typeof given.isCluster !== "boolean") {
    throw invalidOption("source", "a URL, or ioredis's options or client", given, "The first argument of redisStore");
  }
  return given.isCluster ? fromCluster(given.startupNodes as unknown[], given.options) : { options: given.options };
}

function fromCluster(startupNodes: unknown[], { redisOptions, keyPrefix, natMap }: Record<string, unknown>): Found {
  const [first, ...others] = startupNodes.map((node): RedisConnectionOptions => {
    if (typeof node === "string") return node.includes("//") ? fromUrl(node).options : { ...parseAddress(node) };
    return typeof node === "number" ? { port: node } : (node as RedisConnectionOptions);
  });
  const given = Object.entries({ ...first, keyPrefix }).filter(([, value]) => value !== undefined);
  return {
    options: { host: "127.0.0.1", ...(redisOptions as object), ...Object.fromEntries(given) },
    otherNodes: others.map(({ host = "127.0.0.1", port = DEFAULT_PORT }) => ({ host, port })),
    reach(announced) {
      const name = `${announced.host}:${announced.port}`;
      return (typeof natMap === "function" ? natMap(name) : (natMap as Record<string, Address>)?.[name]) ?? announced;
    },
  };
}
