import { AftercommitError } from "../model/errors.js";

export interface Address {
  /** For messages. It has no credentials. */
  name: string;
  /** For ioredis. */
  options: { host: string; port: number; username: string; password: string; tls?: object };
  database: number;
}

/** The scheme with an "s" at its end means TLS. No error quotes the URL, since a broken one hides its password badly. */
export function readAddress(url: URL, scheme: string, field: string): Address {
  const refuse = (problem: string): AftercommitError =>
    new AftercommitError("INVALID_OPTION", `${field} ${problem}`, { field });
  const advice = 'Percent-encode each "/", "?", "#" and "%" in its password.';
  const isSecure = url.protocol === `${scheme}s:`;
  if (!isSecure && url.protocol !== `${scheme}:`) throw refuse(`must start with "${scheme}://" or "${scheme}s://".`);
  if (!url.hostname) throw refuse(`must name a host, as in "${scheme}://localhost:6379".`);
  if (!/^\/?\d{0,5}$/.test(url.pathname) || url.hash) {
    throw refuse(`may have only a database number as its path. ${advice}`);
  }
  if (url.search.includes("@")) throw refuse(`has an "@" in its query. Write it as "%40". ${advice}`);
  const decode = (part: string): string => {
    try {
      return decodeURIComponent(part);
    } catch {
      throw refuse(`cannot be read. ${advice}`);
    }
  };
  return {
    name: `${url.protocol}//${url.host}${url.pathname}`,
    options: {
      host: url.hostname.replace(/^\[|\]$/g, ""),
      port: Number(url.port || 6379),
      username: decode(url.username),
      password: decode(url.password),
      ...(isSecure && { tls: {} }),
    },
    database: Number(url.pathname.slice(1)),
  };
}
