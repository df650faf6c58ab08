import { naming } from "../client/producer.js";
import { invalidOption, isPlainObject } from "../model/options.js";
import { type Definition, toDefinition } from "../routing/definition.js";
import type { RouteOptions } from "../routing/options.js";
import { Router } from "../routing/router.js";
import type { Closer } from "./protocols.js";
import type { Site } from "./site.js";

/** `routes` are stored in the first namespace, once all of them are checked. */
export async function startRouters(
  routes: Record<string, RouteOptions>,
  sites: Site[],
  closers: Closer[],
): Promise<void> {
  if (!isPlainObject(routes)) throw invalidOption("routes", "an object of routes by name", routes);
  const others = sites.slice(1).map(({ name }) => name);
  const declared = Object.entries(routes).map(([name, options]) => {
    const check = (): Definition => toDefinition(name, options, others);
    return naming(() => `routes.${name}`, check) as Definition;
  });
  for (const [at, site] of sites.entries()) {
    const router = new Router(site, sites, at === 0 ? declared : []);
    closers.push((grace) => router.stop(grace));
    await router.start();
  }
}
