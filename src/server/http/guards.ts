// A page on another site can make a browser send requests here, with its cookies and from inside its network.
import { describe } from "../../model/options.js";
import { matches } from "../../model/patterns.js";
import type { Incoming } from "./exchange.js";
import { Problem } from "./problem.js";

const HOST = /^(\[[\da-f:.]+\]|[\w.-]+?)\.?(?::\d{1,5})?$/;
/** No other site's name can be made to stand for these. */
const NO_NAME = /^(\[.*|\d+\.\d+\.\d+\.\d+|(.+\.)?localhost)$/;

/** After DNS rebinding another site's name leads here, and only the Host header tells. */
export function checkHost(request: Pick<Incoming, "header">, hosts: readonly string[]): void {
  const given = request.header("host");
  const name = HOST.exec(given?.toLowerCase() ?? "")?.[1];
  if (name === undefined)
    throw new Problem("INVALID_REQUEST", `The Host header must be a name or an address, but it is ${describe(given)}.`);
  if (NO_NAME.test(name) || hosts.some((pattern) => matches(pattern, name))) return;
  throw new Problem("UNKNOWN_HOST", `This server does not answer to ${describe(name)}. Add that name to its hosts.`);
}

export function checkSameOrigin(request: Incoming): void {
  const site = request.header("sec-fetch-site");
  const origin = request.header("origin");
  // Browsers send the first to secure origins alone. It holds also where a proxy has changed the Host.
  const isOwn =
    site === undefined
      ? origin === undefined || origin.replace(/^https?:\/\//, "") === request.header("host")?.toLowerCase()
      : site === "same-origin" || site === "none";
  if (!isOwn) throw new Problem("CROSS_SITE", "A page of another origin may not call this server.");
}
