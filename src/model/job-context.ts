import { checkName } from "./names.js";
import { checkOptions } from "./options.js";

/** Whom a job works for. It travels from a request to its jobs, and on to theirs. */
export interface JobContext {
  readonly tenant?: string | undefined;
  readonly user?: string | undefined;
  readonly locale?: string | undefined;
  readonly correlationId?: string | undefined;
}

export const NO_CONTEXT: JobContext = Object.freeze({});

const HEADERS = [
  ["user", "aftercommit-user"],
  ["locale", "aftercommit-locale"],
  ["correlationId", "aftercommit-correlation-id"],
] as const;
export const CONTEXT_HEADERS: readonly string[] = HEADERS.map(([, header]) => header);
const FIELDS = ["tenant", ...HEADERS.map(([field]) => field)] as const;

function fromFields(valueAt: (field: keyof JobContext) => string | undefined): JobContext {
  const entries = FIELDS.map((field) => [field, valueAt(field)]).filter(([, value]) => value !== undefined);
  return entries.length === 0 ? NO_CONTEXT : Object.freeze(Object.fromEntries(entries));
}

/** A field that is given as `undefined` is removed. */
export function changeContext(context: JobContext, changes: JobContext): JobContext {
  checkOptions(changes, FIELDS, "withContext");
  const merged = { ...context, ...changes };
  return fromFields((field) => (merged[field] === undefined ? undefined : checkName(merged[field], field)));
}

/** The tenant is a job's own field, and needs no header. */
export function contextHeaders(context: JobContext): Record<string, string> | undefined {
  let headers: Record<string, string> | undefined;
  for (const [field, header] of HEADERS) {
    if (context[field] !== undefined) headers = { ...headers, [header]: context[field] };
  }
  return headers;
}

export function contextOf(tenant: string | undefined, headers: Record<string, string>): JobContext {
  let context: Record<string, string> | undefined = tenant === undefined ? undefined : { tenant };
  for (const [field, header] of HEADERS) {
    if (headers[header] !== undefined) context = { ...context, [field]: headers[header] };
  }
  return context ? Object.freeze(context) : NO_CONTEXT;
}

/** The fields on which all of them agree. */
export function sharedContext(contexts: JobContext[]): JobContext {
  const first = contexts[0]!;
  return fromFields((field) => (contexts.every((other) => other[field] === first[field]) ? first[field] : undefined));
}
