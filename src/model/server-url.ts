/** Makes the error for a URL. `problem` goes on from the URL's name, and quotes no part of it. */
export type Refuse = (problem: string) => Error;

/** Its parts are decoded. */
export interface ServerUrl {
  url: URL;
  /** Without the brackets of an IPv6 address. */
  hostname: string;
  user: string;
  password: string;
  segments: string[];
}

export interface RedisAddress {
  /** For messages. It has no credentials. */
  name: string;
  /** For ioredis. */
  options: { host: string; port: number; username: string | undefined; password: string | undefined; tls?: object };
  database: number;
  query: Record<string, string>;
}

export const REDIS_PORT = 6379;

const UNREADABLE =
  'cannot be read. Percent-encode each "/", "?", "#" and "%" in its password, and any "@" after its host: "%" is %25.';

/** An "@" after the host shows that a password was cut short, and its rest would be quoted as a path or a parameter. */
export function readServerUrl(given: string | URL, refuse: Refuse): ServerUrl {
  if (!URL.canParse(String(given))) throw refuse(UNREADABLE);
  const url = new URL(given);
  if (url.hash || (url.pathname + url.search).includes("@")) throw refuse(UNREADABLE);
  try {
    return {
      url,
      hostname: url.hostname.replace(/^\[|\]$/g, ""),
      user: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
      segments: url.pathname.split("/").slice(1).map(decodeURIComponent),
    };
  } catch {
    throw refuse(UNREADABLE);
  }
}

/** The scheme with an "s" at its end means TLS. */
export function readRedisUrl(given: string | URL, scheme: string, refuse: Refuse): RedisAddress {
  const { url, hostname, user, password } = readServerUrl(given, refuse);
  const isSecure = url.protocol === `${scheme}s:`;
  if (!isSecure && url.protocol !== `${scheme}:`) throw refuse(`must start with "${scheme}://" or "${scheme}s://".`);
  if (!hostname) throw refuse(`must name a host, as in "${scheme}://localhost:${REDIS_PORT}".`);
  if (!/^\/?\d{0,5}$/.test(url.pathname)) throw refuse("may have only a database number as its path.");
  return {
    name: `${url.protocol}//${url.host}${url.pathname}`,
    options: {
      host: hostname,
      port: Number(url.port || REDIS_PORT),
      username: user || undefined,
      password: password || undefined,
      ...(isSecure && { tls: {} }),
    },
    database: Number(url.pathname.slice(1)),
    query: Object.fromEntries(url.searchParams),
  };
}
