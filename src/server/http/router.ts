import { describe } from "../../model/options.js";
import { Problem } from "./problem.js";

/** Such as "/api/jobs/{id}". */
interface Routed {
  method: string;
  path: string;
}

export function parametersOf(path: string): string[] {
  return [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name!);
}

export class Router<Route extends Routed> {
  readonly #entries: { route: Route; pattern: RegExp; names: string[] }[];

  constructor(routes: readonly Route[]) {
    this.#entries = routes.map((route) => ({
      route,
      pattern: new RegExp(`^${route.path.replaceAll(".", "\\.").replace(/\{\w+\}/g, "([^/]+)")}$`),
      names: parametersOf(route.path),
    }));
  }

  /** Its `params` are decoded after the match, so a name may hold a slash. */
  match(method: string, path: string): { route: Route; params: Record<string, string> } {
    for (const { route, pattern, names } of this.#entries) {
      const found = route.method === method && pattern.exec(path);
      if (!found) continue;
      const params: Record<string, string> = {};
      for (const [at, name] of names.entries()) params[name] = decode(found[at + 1]!, name);
      return { route, params };
    }
    const allow = this.#entries.flatMap(({ route, pattern }) => (pattern.test(path) ? [route.method] : [])).join(", ");
    if (!allow)
      throw new Problem("NOT_FOUND", `There is no route ${describe(path)}. They are listed in /api/openapi.json.`);
    throw new Problem("METHOD_NOT_ALLOWED", `This route takes ${allow}.`, { headers: { allow } });
  }
}

export function decode(text: string, field: string): string {
  try {
    return text.includes("%") ? decodeURIComponent(text) : text;
  } catch {
    throw new Problem("INVALID_REQUEST", `${field} must be percent-encoded UTF-8, but it is ${describe(text)}.`, {
      field,
    });
  }
}
