const LONGEST_TIMEOUT = 2 ** 31 - 1;
const REUSED_UP_TO = 60_000;

/** Calls `run` after `ms`, and returns what cancels it. setTimeout alone fires at once past 24 days. */
export function after(ms: number, run: () => void): () => void {
  let timer: NodeJS.Timeout;
  const arm = (left: number): void => {
    timer = left > LONGEST_TIMEOUT ? setTimeout(arm, LONGEST_TIMEOUT, left - LONGEST_TIMEOUT) : setTimeout(run, left);
  };
  arm(Math.max(0, ms));
  // Node.js has a list for each duration. It tears that down with its last timer, unless the timer is unreferenced.
  return () => clearTimeout(ms <= REUSED_UP_TO ? timer.unref() : timer);
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => after(ms, resolve));
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** After the promises that are ready have run. Unlike `nextTurn`, it lets no timer or socket in. */
export function endOfTurn(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve));
}

/** Settles as `work` does, or rejects with `onLate()` after `ms`. */
export function withDeadline<Value>(work: Promise<Value>, ms: number, onLate: () => Error): Promise<Value> {
  return new Promise((resolve, reject) => {
    let settled = false;
    // After a stall of the event loop, timers run before the reply that is already waiting is read.
    const cancel = after(ms, () => setImmediate(() => settled || reject(onLate())));
    const end = (): void => {
      settled = true;
      cancel();
    };
    work.then(resolve, reject);
    work.then(end, end);
  });
}

/** Waits for `work` to settle, but no longer than `ms`. It never rejects. */
export function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      cancel();
      resolve();
    };
    const cancel = after(ms, end);
    work.then(end, end);
  });
}

/** The wait before the next try after `failures` in a row, jittered so that processes spread out. */
export function retryDelay(failures: number, base: number, max: number): number {
  return Math.min(max, base * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
}

export function keepProcessAlive(): () => void {
  return after(Number.MAX_SAFE_INTEGER, () => {});
}
