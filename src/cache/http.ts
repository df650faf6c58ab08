import { currentContext } from "../async/ambient.js";
import { after } from "../async/timers.js";
import { AftercommitError } from "../model/errors.js";
import { invalidOption } from "../model/options.js";
import type { ExecOptions } from "./options.js";

export type FetchHandler<Args extends unknown[]> = (request: Request, ...args: Args) => Response | Promise<Response>;

export interface HttpOptions extends Omit<ExecOptions, "tags"> {
  tags?: readonly (string | { template: string })[] | ((request: Request) => readonly string[]);
  /** The request's headers that are part of the key. */
  vary?: readonly string[];
}

interface Page {
  status: number;
  statusText: string;
  headers: [string, string][];
  body: Uint8Array;
}

export interface Pages {
  exec(key: object, load: () => Promise<Page | undefined>, options: ExecOptions): Promise<Page | undefined>;
  /** The key's template has the context's user. */
  isPerUser: boolean;
  maxBytes: number;
  /** A body that takes longer is a stream, and is not stored. */
  timeout: number;
}

const CACHEABLE = [200, 203, 204, 301, 308];
const CREDENTIALS = ["authorization", "cookie"];

export function cacheHttp<Args extends unknown[]>(
  pages: Pages,
  handler: FetchHandler<Args>,
  { vary: given = [], tags, ...options }: HttpOptions,
): (request: Request, ...args: Args) => Promise<Response> {
  if (!Array.isArray(given) || !given.every((name) => typeof name === "string" && /^[\w!#$%&'+.^`|~-]+$/.test(name))) {
    throw invalidOption("vary", "an array of the names of headers", given);
  }
  const vary = given.map((name) => name.toLowerCase());
  return async (request, ...args) => {
    const { method, url, headers } = request;
    const isPersonal = CREDENTIALS.some((name) => headers.has(name) && !vary.includes(name));
    const { user } = currentContext();
    const isKeyed = pages.isPerUser ? user !== undefined : !isPersonal;
    if (method !== "GET" || headers.has("range") || !isKeyed) return handler(request, ...args);

    let own: Response | undefined;
    let isAnswered = false;
    let isLoader = false;
    const load = async (): Promise<Page | undefined> => {
      isLoader = true;
      const response = await handler(request, ...args);
      const page = mayShare(response, vary, pages.isPerUser) ? await toPage(response.clone(), pages) : undefined;
      if (isAnswered) response.body?.cancel().catch(() => {});
      else own = response;
      return page;
    };
    const key = { url, user, headers: vary.map((name) => [name, headers.get(name)]) };
    const page = await pages
      .exec(key, load, { ...options, tags: typeof tags === "function" ? tags(request) : tags })
      .catch((error) => {
        // Another caller's handler may have failed only because that caller has left.
        if (isLoader || error instanceof AftercommitError) throw error;
      });
    isAnswered = true;
    // What one caller's handler gave and cannot be stored is not for those who waited with it either.
    if (!page) return own ?? handler(request, ...args);
    const { body, ...init } = page;
    const response = new Response(page.status === 204 ? null : (body as Uint8Array<ArrayBuffer>), init);
    response.headers.set("x-cache", own ? "miss" : "hit");
    return response;
  };
}

function mayShare({ status, headers }: Response, vary: string[], isPerUser: boolean): boolean {
  const list = (name: string): string[] => (headers.get(name) ?? "").toLowerCase().match(/[^\s,=]+/g) ?? [];
  const forbidden = isPerUser ? ["no-store", "no-cache"] : ["no-store", "no-cache", "private"];
  return (
    CACHEABLE.includes(status) &&
    !headers.has("set-cookie") &&
    !headers.get("content-type")?.startsWith("text/event-stream") &&
    !/\b(max-age|s-maxage)=0\b/i.test(headers.get("cache-control") ?? "") &&
    !list("cache-control").some((directive) => forbidden.includes(directive)) &&
    list("vary").every((name) => vary.includes(name))
  );
}

async function toPage(response: Response, { maxBytes, timeout }: Pages): Promise<Page | undefined> {
  const { status, statusText, headers, body } = response;
  const chunks: Uint8Array[] = [];
  const reader = body?.getReader();
  let isWhole = true;
  const giveUp = (): void => {
    isWhole = false;
    // This ends the reading here at once, but resolves only when the caller has read its own copy to the end.
    reader?.cancel().catch(() => {});
  };
  const cancelDeadline = after(timeout, giveUp);
  try {
    for (let size = 0, read = await reader?.read(); read && !read.done; read = await reader!.read()) {
      size += read.value.length;
      if (size > maxBytes) giveUp();
      chunks.push(read.value);
    }
  } finally {
    cancelDeadline();
  }
  return isWhole ? { status, statusText, headers: [...headers], body: Buffer.concat(chunks) } : undefined;
}
