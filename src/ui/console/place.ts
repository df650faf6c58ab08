// The view and its filters are in the address's fragment, which works under any path of any host.
import { path, type Query, withQuery } from "./api.js";
import { Cell } from "./cell.js";

export interface Place {
  parts: string[];
  query: Record<string, string | undefined>;
}

function current(): Place {
  const [, start = "", query] = /^#\/([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  try {
    return { parts: start.split("/").map(decodeURIComponent), query: Object.fromEntries(new URLSearchParams(query)) };
  } catch {
    return { parts: [start], query: {} };
  }
}

export const place = new Cell(current());
addEventListener("hashchange", () => {
  place.value = current();
});

export const toJob = (id: string): string => path`#/jobs/${id}`;
export const toQueue = (name: string): string => path`#/queues/${name}`;
export const toJobs = (query: Query): string => withQuery("#/jobs", query);

/** The present view with some of its filters changed. It starts at the first page, unless a cursor is among them. */
export function withFilters(changes: Query): string {
  return withQuery(location.hash.split("?")[0] || "#/", { ...place.value.query, cursor: undefined, ...changes });
}

export function go(href: string): void {
  location.hash = href;
}
