import { hash } from "node:crypto";
import { currentContext } from "../async/ambient.js";
import { AftercommitError } from "../model/errors.js";
import type { JobContext } from "../model/job-context.js";
import { checkName } from "../model/names.js";
import { invalidOption, isPlainObject } from "../model/options.js";
import { idOf } from "./marks.js";
import type { KeyOptions, Settings } from "./options.js";
import { checkTemplate, type Fill, render } from "./template.js";
import { encode } from "./values.js";

/** Text, or anything that can be cached, or a URL, or a query of Knex, Kysely or Drizzle. */
export type CacheKey = string | number | bigint | object;

export interface Address {
  id: string;
  /** As users see it. */
  key: string;
  tenant: string | undefined;
  context: JobContext;
  given: CacheKey;
}

interface Query {
  _?: { selectedFields?: unknown };
  toSQL?(): Record<string, unknown>;
  compile?(): Record<string, unknown>;
}

function withoutBuilder(key: unknown): unknown {
  const { toSQL, compile } = (key ?? {}) as Query;
  const build = [toSQL, compile].find((method) => typeof method === "function");
  const built = build?.call(key);
  if (typeof built?.sql !== "string") return key;
  // Knex's first() and pluck(), and Drizzle's selection, shape the rows after the database has given them.
  const shape = [built.method, built.pluck, namesIn((key as Query)._?.selectedFields)];
  return [built.sql, built.bindings ?? built.params ?? built.parameters, ...shape];
}

function namesIn(selection: unknown): unknown {
  return isPlainObject(selection) && Object.entries(selection).map(([name, inner]) => [name, namesIn(inner)]);
}

export function hashOf(key: CacheKey): string {
  return hash("sha256", encode(withoutBuilder(key), "key", true), "base64url");
}

/** Undefined if the options leave keys as they are. */
export function templateOf({ prefix, template, suffix }: KeyOptions, defaults: KeyOptions = {}): string | undefined {
  const parts = {
    prefix: prefix ?? defaults.prefix ?? "",
    template: template ?? defaults.template ?? "{key}",
    suffix: suffix ?? defaults.suffix ?? "",
  };
  const whole = Object.entries(parts)
    .map(([field, part]) => checkTemplate(part, field))
    .join("");
  if (!/\{(key|hash)\}/.test(whole)) throw invalidOption("template", "text with {key} or {hash}", parts.template);
  if (!whole.includes("{user}") && Object.values(defaults).join("").includes("{user}")) {
    throw invalidOption("template", "text with {user}, as that of its cache is", whole);
  }
  return whole === "{key}" ? undefined : whole;
}

export function tenantOf(settings: Settings, given: unknown, context: JobContext): string | undefined {
  if (given !== undefined) return checkName(given, "tenant");
  if (context.tenant !== undefined || !settings.requireTenant) return context.tenant;
  const message = `The cache ${settings.namespace} requires a tenant, and this call has none. Use withContext, or the option tenant.`;
  throw new AftercommitError("INVALID_ARGUMENT", message, { field: "tenant" });
}

export function fillFrom(context: JobContext, tenant: string | undefined, key?: CacheKey): Fill {
  return (name) => {
    if (name !== "key" && name !== "hash") return name === "tenant" ? tenant : context[name];
    if (key === undefined) return undefined;
    return name === "key" && typeof key !== "object" ? String(key) : hashOf(key);
  };
}

export function addressOf(settings: Settings, given: CacheKey, options: KeyOptions | undefined): Address {
  const context = currentContext();
  const tenant = tenantOf(settings, options?.tenant, context);
  const isShaped = options && (options.prefix ?? options.template ?? options.suffix) !== undefined;
  const template = isShaped ? templateOf(options, settings.keyOptions) : settings.template;
  if (template === undefined && typeof given === "string" && given !== "" && given[0] !== "[") {
    return { id: idOf(tenant, given), key: given, tenant, context, given };
  }
  if (given === "" || given === null || !["string", "number", "bigint", "object"].includes(typeof given)) {
    throw invalidOption("key", "text that is not empty, a number, an object or a query", given);
  }
  const fill = fillFrom(context, tenant, given);
  const key = render(template ?? "{key}", fill);
  // Joined as text, the user "a:b" with the key "c" would read what the user "a" has under "b:c".
  const parts = (["user", "locale"] as const).map((name) => (template?.includes(`{${name}}`) ? fill(name) : null));
  const isPlain = typeof given !== "object" && key[0] !== "[" && parts.every((part) => part === null);
  const id = idOf(tenant, isPlain ? key : JSON.stringify([key, typeof given === "object", ...parts]));
  return { id, key, tenant, context, given };
}
