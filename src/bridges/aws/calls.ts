import { withDeadline } from "../../async/timers.js";

/** For one call with the SDK's own retries, in milliseconds. */
export const DEADLINE = 15_000;

export interface CallOptions {
  abortSignal: AbortSignal;
}

/** Ends the call at its deadline, or when one of `signals` aborts. */
export async function callAws<Reply>(
  call: (options: CallOptions) => Promise<Reply>,
  { deadline = DEADLINE, signals = [] as AbortSignal[] } = {},
): Promise<Reply> {
  for (const signal of signals) signal.throwIfAborted();
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  for (const signal of signals) signal.addEventListener("abort", abort);
  try {
    // The SDK's search for credentials heeds no signal.
    return await withDeadline(call({ abortSignal: controller.signal }), deadline, () => {
      abort();
      return new Error(`No answer came within ${deadline / 1000} seconds.`);
    });
  } finally {
    for (const signal of signals) signal.removeEventListener("abort", abort);
  }
}
