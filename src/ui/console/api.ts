import { useEffect, useState } from "preact/hooks";
import { Cell } from "./cell.js";
import { token } from "./session.js";

export class ApiError extends Error {
  /** 0 if no answer came. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export type Query = Record<string, string | number | boolean | undefined>;

/** Encodes each value as one part of a path. */
export function path(texts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(texts, ...values.map(encodeURIComponent));
}

export function withQuery(start: string, query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]) =>
    value === undefined || value === "" ? [] : [[name, String(value)]],
  );
  return given.length === 0 ? start : `${start}?${new URLSearchParams(given)}`;
}

/** It changes after each action, so that every view reads again. */
const changes = new Cell({});
const READ_TIME = 30_000;

export async function read<Data>(target: string, signal?: AbortSignal): Promise<Data> {
  return request(
    "GET",
    target,
    undefined,
    AbortSignal.any([AbortSignal.timeout(READ_TIME), ...(signal ? [signal] : [])]),
  );
}

export function send<Data = { count: number }>(method: string, target: string, body?: unknown): Promise<Data> {
  return request<Data>(method, target, body).finally(() => {
    changes.value = {};
  });
}

async function request<Data>(method: string, target: string, body: unknown, signal?: AbortSignal): Promise<Data> {
  const { value: given } = token;
  if (given !== undefined && !/^[!-~]+$/.test(given)) throw new ApiError(401, "This token is not known.");
  const headers = {
    ...(given && { authorization: `Bearer ${given}` }),
    ...(body !== undefined && { "content-type": "application/json" }),
  };
  const response = await fetch(`api/${target}`, { method, headers, body: JSON.stringify(body), signal }).catch(() => {
    const doubt = method === "GET" ? "" : " It may have acted all the same.";
    throw new ApiError(0, `The server does not answer.${doubt}`);
  });
  if (response.status === 204) return undefined as Data;
  const data = await response.json().catch(() => undefined);
  if (response.ok && data) return data;
  throw new ApiError(
    response.status,
    data?.detail ?? `The answer has the status ${response.status}, and is not the API's.`,
  );
}

export interface Loaded<Data> {
  /** It stays through a failed refresh. */
  data: Data | undefined;
  error: ApiError | undefined;
  reload(): void;
}

/** Reads now, after each action, and `every` so often while the tab is in view. */
export function useData<Data>(target: string | undefined, every = 3000): Loaded<Data> {
  const [state, setState] = useState<{ target?: string; data?: Data; error?: ApiError }>({});
  useEffect(() => {
    if (target === undefined) return;
    let [timer, controller] = [0, new AbortController()];
    const stop = (): void => {
      clearTimeout(timer);
      controller.abort();
    };
    const load = async (): Promise<void> => {
      stop();
      controller = new AbortController();
      const { signal } = controller;
      const outcome = await read<Data>(target, signal).then(
        (data) => ({ data, error: undefined }),
        (error: ApiError) => ({ error, ...(error.status === 404 && { data: undefined }) }),
      );
      if (signal.aborted) return;
      setState((earlier) => ({ ...(earlier.target === target && earlier), target, ...outcome }));
      if (every < Infinity) timer = setTimeout(loadIfSeen, every);
    };
    const loadIfSeen = (): void => void (document.hidden || load());
    void load();
    const ends = [changes.listen(load), token.listen(load)];
    if (every < Infinity) document.addEventListener("visibilitychange", loadIfSeen);
    return () => {
      stop();
      for (const end of ends) end();
      document.removeEventListener("visibilitychange", loadIfSeen);
    };
  }, [target, every]);
  const { data, error } = state.target === target ? state : {};
  const reload = (): void => {
    changes.value = {};
  };
  return { data, error, reload };
}
