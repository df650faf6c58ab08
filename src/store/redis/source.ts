// Reads where a server is from a URL, from ioredis's options, or from one of its clients.
import { checkOptions, invalidOption, isPlainObject, isRecord } from "../../model/options.js";
import { REDIS_PORT, readRedisUrl } from "../../model/server-url.js";
import { nameOfUrl, refuseUrl } from "../url.js";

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

type Found = Partial<Omit<Source, "prefix">> & { options: RedisConnectionOptions; ours?: RedisOptions };

export function toSource(given: unknown, ours: RedisOptions): Source {
  checkOptions(ours, OPTIONS, "redisStore");
  const found = typeof given === "string" ? fromUrl(given) : fromObject(given);
  const { prefix = found.ours?.prefix ?? "aftercommit:", nodes = found.ours?.nodes ?? [] } = ours;
  if (typeof prefix !== "string" || !/^[\w:.-]{1,64}$/.test(prefix)) {
    throw invalidOption("prefix", 'up to 64 letters, digits, "_", ":", "." and "-"', prefix);
  }
  if (!Array.isArray(nodes)) throw invalidOption("nodes", 'a list such as ["10.0.0.2:6379"]', nodes);
  const { keyPrefix = "", host = "localhost", port = REDIS_PORT, path, sentinels } = found.options;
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
  const { options, database, query } = readRedisUrl(text, "redis", refuseUrl(text));
  checkOptions(query, OPTIONS, "A Redis URL");
  return {
    name: nameOfUrl(text),
    options: { ...options, db: database },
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
    otherNodes: others.map(({ host = "127.0.0.1", port = REDIS_PORT }) => ({ host, port })),
    reach(announced) {
      const name = `${announced.host}:${announced.port}`;
      return (typeof natMap === "function" ? natMap(name) : (natMap as Record<string, Address>)?.[name]) ?? announced;
    },
  };
}
