import { checkInteger, checkOptions } from "../model/options.js";

export interface ResquePage {
  /** How many to skip. Default 0. */
  offset?: number;
  /** Up to 1,000. Default 100. */
  limit?: number;
}

/** The positions of its first and last entry. */
export function readPage(page: ResquePage, call: string): [first: number, last: number] {
  checkOptions(page, ["offset", "limit"], call);
  const first = checkInteger(page.offset ?? 0, "offset", 0);
  return [first, first + checkInteger(page.limit ?? 100, "limit", 1, 1000) - 1];
}
