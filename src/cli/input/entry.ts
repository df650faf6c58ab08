import { AftercommitError, type ErrorCode } from "../../model/errors.js";

/** One record of an input file. */
export interface Entry {
  payload: unknown;
  /** The line on which it starts. */
  line: number;
  /** The length of its text. */
  length: number;
}

export function fileError(
  name: string,
  line: number | undefined,
  problem: string,
  code: ErrorCode = "INVALID_FILE",
): AftercommitError {
  const place = line === undefined ? name : `${name}, line ${line}`;
  return new AftercommitError(code, `${place}: ${problem.replace(/\.?$/, ".")} Nothing was enqueued.`);
}

export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}
