import { describe } from "../../../model/options.js";
import { AwsError } from "../errors.js";
import { keyOf } from "../names.js";

export interface Handle {
  receipt: string;
  jobId: string;
  attempt: number;
  /** In milliseconds. */
  receivedAt: number;
}

/** The mark tells a handle of another queue, or one that is damaged. It is no secret. */
const markOf = (queue: string, text: string): string => keyOf(queue, text).slice(0, 12);

export function toHandle(queue: string, receipt: string, attempt: number, receivedAt: number): string {
  const text = `${receipt} ${attempt} ${receivedAt}`;
  return Buffer.from(`${text} ${markOf(queue, text)}`).toString("base64url");
}

export function parseHandle(queue: string, handle: string): Handle {
  const [, text, receipt, attempt, receivedAt, mark] =
    /^((\S+) (\d+) (\d+)) (\S+)$/.exec(Buffer.from(handle, "base64url").toString()) ?? [];
  if (text === undefined || mark !== markOf(queue, text))
    throw new AwsError(
      "ReceiptHandleIsInvalid",
      `The input receipt handle ${describe(handle)} is not a valid receipt handle.`,
    );
  return {
    receipt: receipt!,
    jobId: receipt!.split(".")[0]!,
    attempt: Number(attempt),
    receivedAt: Number(receivedAt),
  };
}
