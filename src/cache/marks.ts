// An entry has marks: the whole cache, its tenant, its tags and its key. An invalidation gives a mark a new stamp, from
// a counter that only rises. An entry counts while none of its marks has a stamp above the one at which its load began.
import { createHash } from "node:crypto";

/** Old marks are forgotten by raising this one to their stamp. */
export const EVERYTHING = "*";

export const KIND = { everything: EVERYTHING, tenant: "n", tag: "t", tagOfAll: "a", key: "k" } as const;

/** A trigger cannot hash a long tag, so a transaction stores the parts of a mark. */
export type Target = [kind: string, tenant: string | null, name: string | null];

const SEPARATOR = "\x1f";
const LONGEST = 200;
const UNSTORABLE = /[\p{Cc}\p{Cs}]/u;

/** A load that takes longer than this may not be stored. */
export const MARKS_KEPT_FOR = 600_000;

export function mostMarks(entries: number): number {
  return 100_000 + 2 * entries;
}

/** Stamps follow the clock, so none comes again after a store has lost its last writes. */
export function stampAt(time: number): number {
  return Math.floor(time) * 1000;
}

/** Text that every store can index, and that holds no separator. */
function storable(text: string): string {
  if (text.length <= LONGEST && !UNSTORABLE.test(text)) return text;
  return `\x1c${createHash("sha256").update(text, "utf16le").digest("base64url")}`;
}

export function idOf(tenant: string | undefined, key: string): string {
  return tenant === undefined ? storable(key) : tenant + SEPARATOR + storable(key);
}

export function belongsTo(id: string, tenant: string | undefined): boolean {
  return tenant === undefined ? !id.includes(SEPARATOR) : id.startsWith(tenant + SEPARATOR);
}

export function keyMark(id: string): string {
  return KIND.key + id;
}

export function idOfMark(mark: string): string | undefined {
  return mark[0] === KIND.key ? mark.slice(1) : undefined;
}

export function toMark([kind, tenant, name]: Target): string {
  if (kind === KIND.everything) return EVERYTHING;
  return kind === KIND.key ? keyMark(name!) : kind + storable(tenant ?? "") + SEPARATOR + storable(name ?? "");
}

/** All but that of the key. */
export function marksOf(tenant: string | undefined, tags: readonly string[]): string[] {
  const targets = tags.flatMap((tag): Target[] => [
    [KIND.tag, tenant ?? null, tag],
    [KIND.tagOfAll, null, tag],
  ]);
  if (tenant !== undefined) targets.push([KIND.tenant, tenant, null]);
  return [...targets.map(toMark), EVERYTHING];
}
