import type { Plugin } from "../client/plugins.js";
import { SENSITIVE_HEADER as HEADER, REDACTED } from "../model/hooks.js";
import { checkOptions, isPlainObject } from "../model/options.js";
import { annotatedPaths, type Path } from "./annotations.js";

const ANNOTATION = "x-sensitive";
/** Blanking out a shorter text would garble every message. */
const SHORTEST_SECRET = 3;
const LONGEST_HEADER = 8000;
const EVERYTHING: Path[] = [[]];

/** Hides the payload fields whose schema has `"x-sensitive": true` from listings, stored errors and logs. */
export default function redaction(options: Record<string, never> = {}): Plugin {
  checkOptions(options, [], "redaction");
  return {
    name: "redaction",
    beforeEnqueue({ schema, payload, options }) {
      const paths = sensitivePaths(schema, payload);
      if (paths.length > 0) options.headers[HEADER] = toHeader(paths);
    },
    redact({ schema, headers, payload }) {
      const paths: Path[] = [...JSON.parse(headers[HEADER] ?? "[]"), ...sensitivePaths(schema, payload)];
      if (paths.length === 0) return undefined;
      const secrets: string[] = [];
      return { payload: hide(payload, paths, secrets), secrets, headers: { [HEADER]: toHeader(paths) } };
    },
  };
}

function sensitivePaths(schema: Record<string, unknown> | undefined, payload: unknown): Path[] {
  if (!schema) return [];
  // Its library could not export it, so any field may be marked.
  return Object.keys(schema).length === 0 ? EVERYTHING : annotatedPaths(schema, ANNOTATION, payload);
}

function toHeader(paths: Path[]): string {
  const text = `[${[...new Set(paths.map((path) => JSON.stringify(path)))]}]`;
  return text.length > LONGEST_HEADER ? JSON.stringify(EVERYTHING) : text;
}

function hide(value: unknown, paths: Path[], secrets: string[]): unknown {
  if (paths.length === 0) return value;
  if (paths.some((path) => path.length === 0)) {
    collect(value, secrets);
    return REDACTED;
  }
  const below = (key: string | null): Path[] =>
    paths.filter(([first]) => first === key || first === null).map((path) => path.slice(1));
  if (Array.isArray(value)) return value.map((item) => hide(item, below(null), secrets));
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, child]) => [key, hide(child, below(key), secrets)]));
}

function collect(value: unknown, secrets: string[]): void {
  if (Array.isArray(value) || isPlainObject(value)) {
    for (const child of Object.values(value)) collect(child, secrets);
  } else if ((typeof value === "string" || typeof value === "number") && String(value).length >= SHORTEST_SECRET) {
    // An error often quotes the payload as JSON.
    secrets.push(String(value), JSON.stringify(String(value)).slice(1, -1));
  }
}
