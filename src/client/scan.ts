import { isDeepStrictEqual } from "node:util";
import { nextTurn } from "../async/timers.js";
import type { Context } from "../engine/context.js";
import type { Values } from "../engine/values.js";
import { decodeValue, encodeValue, formatPath } from "../model/codec.js";
import { isFinal, JOB_STATES, type JobState } from "../model/job.js";
import { checkName } from "../model/names.js";
import { checkChoice, checkInteger, invalidOption, isPlainObject } from "../model/options.js";
import type { Detail, ListRequest, StoredJob } from "../store/store.js";

export interface JobFilter {
  state?: JobState | readonly JobState[];
  tenant?: string;
  orderKey?: string;
  /** An object matches the payloads that contain its fields, at any depth. Any other value must be equal. */
  payload?: unknown;
}

export interface Scan {
  queue: string;
  states: readonly JobState[];
  /** What `matches` needs to see. */
  detail: Detail;
  matches(job: StoredJob, values: Values): boolean;
}

export const FILTER_OPTIONS = ["state", "tenant", "orderKey", "payload"];
const PAGE_SIZE = { brief: 1000, full: 100 };
/** Each read of ids passes all of the queue's unfinished jobs, so there must be few such reads. */
const IDS_AT_ONCE = 250_000;

/** A filter's states must be among `allowed`. They are scanned in the order in which jobs pass through them. */
export function toScan(queue: string, filter: JobFilter, allowed: readonly JobState[], byDefault = allowed): Scan {
  const named =
    filter.state === undefined ? byDefault : [filter.state].flat().map((state) => checkChoice(state, "state", allowed));
  const tenant = filter.tenant === undefined ? undefined : checkName(filter.tenant, "tenant");
  const orderKey = filter.orderKey === undefined ? undefined : checkName(filter.orderKey, "orderKey");
  const pattern = filter.payload === undefined ? undefined : toPattern(filter.payload);
  return {
    queue,
    states: JOB_STATES.filter((state) => named.includes(state)),
    detail: pattern === undefined ? "brief" : "full",
    matches: (job, values) =>
      (tenant === undefined || job.tenant === tenant) &&
      (orderKey === undefined || job.orderKey === orderKey) &&
      (pattern === undefined || contains(values.read(job.payload), pattern)),
  };
}

/** A missing value, such as a mistyped `order.Id`, would drop its condition, so that every job matches. */
export function checkDefined(conditions: object, keys: readonly string[], path: string[] = []): void {
  const key = keys.find((key) => key in conditions && Reflect.get(conditions, key) === undefined);
  if (key === undefined) return;
  const [root, ...steps] = [...path, key];
  throw invalidOption(formatPath(root!, steps), "given a value, or left out to match any", undefined);
}

export function parseLookAt(lookAt: unknown): number {
  return lookAt === undefined ? Infinity : checkInteger(lookAt, "lookAt", 1);
}

function toPattern(payload: unknown): unknown {
  // The round trip gives the pattern the form that stored payloads have.
  const pattern = decodeValue(encodeValue(payload, "payload", Infinity));
  const check = (part: unknown, path: string[]): void => {
    if (!isPlainObject(part)) return;
    checkDefined(part, Object.keys(part), path);
    for (const [key, child] of Object.entries(part)) check(child, [...path, key]);
  };
  check(payload, ["payload"]);
  return pattern;
}

export function contains(value: unknown, pattern: unknown): boolean {
  if (!isPlainObject(pattern) || !isPlainObject(value)) return isDeepStrictEqual(value, pattern);
  return Object.entries(pattern).every(([key, part]) => Object.hasOwn(value, key) && contains(value[key], part));
}

function cursorOf({ state, position, id }: StoredJob): string {
  return `${state}:${position}:${id}`;
}

/** The jobs after `cursor`, whether they match or not, a page at a time. */
export async function* pages(
  { backend }: Context,
  scan: Scan,
  cursor?: unknown,
  most = Infinity,
): AsyncGenerator<StoredJob[]> {
  const size = Math.min(most, PAGE_SIZE[scan.detail]);
  const start = cursor === undefined ? undefined : parseCursor(cursor, scan.states);
  let after: ListRequest["after"] = start;
  for (const state of scan.states.slice(start ? scan.states.indexOf(start.state) : 0)) {
    do {
      const page = await backend.list({ queue: scan.queue, state, after, limit: size, detail: scan.detail });
      after = page.length === size ? page.at(-1) : undefined;
      yield page;
      // A synchronous store would otherwise keep the event loop for the whole scan.
      if (after) await nextTurn();
    } while (after);
  }
}

/**
 * The matching jobs in no order. Unlike `pages` it misses none that workers move meanwhile: unfinished jobs
 * are found by id, which never changes, and those that finish are there by the time their states are read.
 */
export async function* everyMatch(context: Context, scan: Scan): AsyncGenerator<StoredJob[]> {
  const { backend, values } = context;
  const unfinished = scan.states.filter((state) => !isFinal(state));
  const size = PAGE_SIZE[scan.detail];
  for (let after = "0", more = unfinished.length > 0; more; ) {
    const ids = await backend.ids({ queue: scan.queue, states: unfinished, after, limit: IDS_AT_ONCE });
    for (let start = 0; start < ids.length; start += size) {
      const found = await backend.find(ids.slice(start, start + size), scan.detail);
      const matching = found.filter((job) => scan.matches(job, values));
      if (matching.length > 0) yield matching;
      await nextTurn();
    }
    more = ids.length === IDS_AT_ONCE;
    after = ids.at(-1)!;
  }
  for await (const page of pages(context, { ...scan, states: scan.states.filter(isFinal) })) {
    const matching = page.filter((job) => scan.matches(job, values));
    if (matching.length > 0) yield matching;
  }
}

/** Up to `limit` matching jobs, among the `most` that follow `cursor`. */
export async function firstMatches(
  context: Context,
  scan: Scan,
  cursor: unknown,
  { limit, most, isFiltered }: { limit: number; most: number; isFiltered: boolean },
): Promise<{ found: StoredJob[]; cursor: string | undefined }> {
  const found: StoredJob[] = [];
  let [last, left]: [StoredJob | undefined, number] = [undefined, most];
  for await (const page of pages(context, scan, cursor, (isFiltered ? most : Math.min(most, limit)) + 1)) {
    for (const job of page) {
      const isMatch = scan.matches(job, context.values);
      if (left-- === 0 || (isMatch && found.length === limit)) return { found, cursor: cursorOf(last!) };
      if (isMatch) found.push(job);
      last = job;
    }
  }
  return { found, cursor: undefined };
}

function parseCursor(cursor: unknown, states: readonly JobState[]): { state: JobState; position: string; id: string } {
  const [, state, position, id] =
    (typeof cursor === "string" && /^([a-z]+):(-?\d{1,18}):(\d{1,18})$/.exec(cursor)) || [];
  if (position && id && states.includes(state as JobState)) return { state: state as JobState, position, id };
  throw invalidOption("cursor", "the cursor of an earlier page of the same listing", cursor);
}
