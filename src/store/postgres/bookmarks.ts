import { compareIds } from "../layout.js";

type Place = readonly [position: string, id: string];

interface Scan {
  start: Place;
  last: Place | null;
  /** The index pages that it read, and its time. */
  pages: number;
  ms: number;
  found: number;
  wanted: number;
}

const BEGINNING: Place = [String(-(2n ** 62n)), "0"];
const CHEAP_PAGES = 40;
/** An emptied queue's next claim may be far off, and its bookmark would then cost one more claim for nothing. */
const CHEAP_PAGES_WHEN_EMPTIED = 400;
const ENTRIES_A_PAGE = 100;
/** Scans from the beginning take no more than one part in this many of the time. */
const RESCAN_SHARE = 20;

/**
 * Until vacuum removes them, claimed jobs leave dead entries at the head of the index, and an old
 * snapshot keeps them there. When passing them costs too much, claims resume from the last job taken.
 * Late commits, retries and higher priorities land behind that place, so it is dropped again soon.
 */
export class Bookmarks {
  readonly #marks = new Map<string, { place: Place; expiry: NodeJS.Timeout | undefined }>();
  readonly #onExpiry: (queue: string) => void;

  constructor(onExpiry: (queue: string) => void) {
    this.#onExpiry = onExpiry;
  }

  startOf(queue: string): Place {
    const mark = this.#marks.get(queue);
    return mark?.expiry ? mark.place : BEGINNING;
  }

  record(queue: string, { start, last, pages, ms, found, wanted }: Scan): void {
    const mark = this.#marks.get(queue);
    if (start !== BEGINNING) {
      if (mark && last) mark.place = last;
      return;
    }
    this.#forget(queue);
    // A scan that finds nothing must not set a timer that asks for the next one.
    if (!last) return;
    if (pages - found / ENTRIES_A_PAGE < (found < wanted ? CHEAP_PAGES_WHEN_EMPTIED : CHEAP_PAGES)) return;
    // After a short scan nothing is left before the old place either.
    const place = mark && found < wanted && isBefore(last, mark.place) ? mark.place : last;
    const next = { place, expiry: undefined as NodeJS.Timeout | undefined };
    next.expiry = setTimeout(() => {
      next.expiry = undefined;
      this.#onExpiry(queue);
    }, ms * RESCAN_SHARE).unref();
    this.#marks.set(queue, next);
  }

  #forget(queue: string): void {
    clearTimeout(this.#marks.get(queue)?.expiry);
    this.#marks.delete(queue);
  }
}

function isBefore(a: Place, b: Place): boolean {
  return (Number(a[0]) - Number(b[0]) || compareIds(a[1], b[1])) < 0;
}
