import { checkInteger, checkOptions } from "../model/options.js";

export interface ResquePage {
  /** How many to skip. Default 0. */
  start?: number;
  /** Up to 1,000. Default 100. */
  count?: number;
}

/** The positions of its first and last entry. */
export function readPage(page: ResquePage, call: string): [first: number, last: number] {
  checkOptions(page, ["start", "count"], call);
  const first = checkInteger(page.start ?? 0, "start", 0);
  return [first, first + checkInteger(page.count ?? 100, "count", 1, 1000) - 1];
}
