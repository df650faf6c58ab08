import type { EnqueueResult } from "../model/job.js";
import type { Dedup, NewJob } from "./store.js";

/** The job that last took a key. */
export interface Holder {
  heldUntil: number | null;
  isUnfinished: boolean;
  /** It was never claimed, waits for no parents, and has the new job's order key. */
  isReplaceable: boolean;
}

export interface Ruling {
  outcome: EnqueueResult["outcome"];
  /** Null leaves the earlier job's time and its hold on the key as they are. */
  runAt: number | null;
  heldUntil: number | null;
}

export function rule(job: NewJob, { mode, window }: Dedup, holder: Holder | undefined, now: number): Ruling {
  const { heldUntil: until = null, isUnfinished = false, isReplaceable = false } = holder ?? {};
  const unchanged = { runAt: null, heldUntil: until };
  if (mode === "ignore" && (until === null ? isUnfinished : until > now)) return { outcome: "duplicate", ...unchanged };
  if (mode === "throttle" && isReplaceable) return { outcome: "replaced", ...unchanged };

  let notBefore = (mode === "throttle" && until) || 0;
  // A throttled job that ended before its time leaves that time to the next.
  if (notBefore - window! > now && !isUnfinished) notBefore -= window!;
  const runAt = Math.max(job.runAt ?? now + (job.delay ?? 0), notBefore);
  const heldUntil = window === null ? null : (mode === "throttle" ? Math.max(runAt, now) : now) + window;
  return { outcome: mode === "replace" && isReplaceable ? "replaced" : "created", runAt, heldUntil };
}
