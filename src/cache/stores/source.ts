import type { Eventually } from "../../async/eventually.js";

interface Contents {
  /** All but that of the key. */
  marks: string[];
  /** The key, tags and metadata. */
  head: string;
  body: string;
  size: number;
}

export interface NewEntry extends Contents {
  id: string;
  ttl: number;
  stale: number;
}

/** Its times are on this process's clock, or Infinity. */
export interface Entry extends Contents {
  /** It reflects every invalidation up to this stamp. */
  since: number;
  freshUntil: number;
  expiresAt: number;
  /** It stays in this process, so it is worth keeping `decoded`. */
  isLocal?: boolean;
  decoded?: unknown;
}

export interface Loaded {
  entry: NewEntry;
  since: number;
}

/** An invalidation. That of a `set` brings the key's next entry. */
export interface Change {
  marks: string[];
  entry?: NewEntry;
}

export interface Start {
  /** The store's latest stamp. */
  since: number;
  /** The latest stamp of the marks that were asked about. */
  marked: number;
}

export interface IdPage {
  ids: string[];
  cursor: string | undefined;
}

/** Where a cache keeps its entries. */
export interface Source {
  /** Gives no entry that has expired or was invalidated. */
  read(id: string): Eventually<Entry | undefined>;
  /** Before a load. */
  begin(marks: string[]): Promise<Start>;
  /** After a load. False if it was invalidated meanwhile. */
  keep(loaded: Loaded): Promise<boolean>;
  /** Gives its stamp. */
  change(change: Change): Promise<number>;
  /** A transaction of this process's has noted these, and may commit at any moment. */
  expect(marks: string[]): void;
  /** Some may name no entry, or come twice. */
  ids(cursor: string | undefined): Promise<IdPage>;
  close(): Promise<void>;
}

/** The marks after some stamp, up to `top`. Without `marks`, there were too many. */
export interface Log {
  top: number;
  marks: [mark: string, stamp: number][] | undefined;
}

export interface SharedSource extends Source {
  read(id: string): Promise<Entry | undefined>;
  logAfter(stamp: number): Promise<Log>;
}

/** The same operations in batches, as a store that processes share does them. */
export interface Shelf extends Pick<Source, "ids">, Pick<SharedSource, "logAfter"> {
  /** How long reads wait for others to join them. */
  gather(): Promise<void>;
  read(ids: string[]): Promise<(Entry | undefined)[]>;
  begin(marks: string[][]): Promise<Start[]>;
  keep(loads: Loaded[]): Promise<boolean[]>;
  change(changes: Change[]): Promise<number[]>;
  dropInvalid(ids: string[]): Promise<void>;
  /** Removes a chunk of what has expired or is over the bounds, and gives whether more is left. */
  sweep(): Promise<boolean>;
  /** Set by its owner. */
  sweepSoon(): void;
}

export const LONGEST_LOG = 5000;
export const PAGE = 500;

/** An entry without a ttl expires after this. So all entries leave in order of expiry when a store is full. */
const FOREVER = 200 * 365 * 86_400_000;

export function lifeOf({ ttl, stale }: NewEntry): [fresh: number, whole: number] {
  return ttl === Infinity ? [FOREVER, FOREVER] : [ttl, ttl + stale];
}

/** `left` is counted on the store's clock, which may differ from this process's. */
export function localTime(left: number, now: number): number {
  return left > FOREVER * 0.75 ? Infinity : now + left;
}

export function toEntry({ marks, head, body, size, ttl, stale }: NewEntry, since: number, now: number): Entry {
  return { marks, head, body, size, since, freshUntil: now + ttl, expiresAt: now + ttl + stale };
}
