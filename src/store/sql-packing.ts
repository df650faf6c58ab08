// Drivers and databases spend more on each row and parameter than on its bytes, so batches travel as text.
import { INNER, OUTER } from "./batches.js";
import type { ClaimedJob } from "./store.js";

const DETAILS = [
  "priority",
  "attempts",
  "crashes",
  "expires_at",
  "tenant",
  "headers",
  "errors",
  "order_key",
  "steps",
  "run_at",
];

/** One job's part of the text that `unpackClaimed` reads. `char` names the SQL function that makes a character. */
export function packClaimed(char: string, timed: string): string {
  const isPlain = `not ${timed} and priority = 0 and attempts = 0 and crashes = 0 and expires_at is null`;
  return `concat_ws(${char}(30), id, claim, payload,
    case when ${isPlain} and coalesce(tenant, headers, errors, order_key, steps) is null then '-'
    else concat(${DETAILS.join(`, ${char}(31), `)}) end)`;
}

const PLAIN = ["0", "0", "0"];

export function unpackClaimed(packed: unknown): ClaimedJob[] {
  const values = packed === null ? [] : (packed as string).split(OUTER);
  const jobs: ClaimedJob[] = [];
  for (let at = 0; at < values.length; at += 4) {
    const details = values[at + 3] === "-" ? PLAIN : values[at + 3]!.split(INNER);
    jobs.push({
      id: values[at]!,
      claim: Number(values[at + 1]),
      payload: values[at + 2]!,
      priority: Number(details[0]),
      attempts: Number(details[1]),
      crashes: Number(details[2]),
      expiresAt: details[3] ? Number(details[3]) : null,
      tenant: details[4] || null,
      headers: details[5] || null,
      errors: details[6] || null,
      orderKey: details[7] || null,
      steps: details[8] || null,
      runAt: details[9] ? Number(details[9]) : null,
    });
  }
  return jobs;
}
