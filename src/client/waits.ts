import { deferred } from "../async/deferred.js";
import { atMost } from "../async/timers.js";
import type { ActiveQueue } from "../engine/catalog.js";
import type { Poller } from "../engine/poller.js";

interface Waiter<Item> {
  /** With a sweep if it needs one. */
  look(): Promise<Item[]>;
  take(): Promise<Item[]>;
  endsAt: number;
  signal: AbortSignal | undefined;
}

interface Line {
  /** What wakes each waiter, in the order of their arrival. */
  wakes: Set<() => void>;
  /** What the next claim may find. It is "unknown" before the first, and after one that brought jobs or failed. */
  state: "unknown" | "hinted" | "empty";
  claims: number;
  /** Until a claim finds nothing, and again once one finds jobs. */
  isFlowing: boolean;
  /** It watches from its first empty claim on, since watching starts with a sweep. */
  unwatch: (() => void) | undefined;
}

/** While jobs flow, so many newcomers may claim at once. In turn, each would wait for the others' round trips. */
const MOST_CLAIMS = 8;

/** Calls that wait on one queue stand in line, and only the first asks the store. So many cost no more than one. */
export class Waits<Item> {
  readonly #poller: Poller;
  readonly #lines = new Map<ActiveQueue, Map<string | undefined, Line>>();
  #isClosed = false;

  constructor(poller: Poller) {
    this.#poller = poller;
  }

  async join(
    queue: ActiveQueue,
    tenant: string | undefined,
    { look, take, endsAt, signal }: Waiter<Item>,
  ): Promise<Item[]> {
    const line = this.#lineOf(queue, tenant);
    let woken = deferred();
    const wake = (): void => woken.resolve();
    line.wakes.add(wake);
    signal?.addEventListener("abort", wake);
    try {
      for (let hasAsked = false; ; ) {
        signal?.throwIfAborted();
        const isOver = this.#isClosed || performance.now() >= endsAt;
        const mayPass = !hasAsked && line.isFlowing && line.claims < MOST_CLAIMS;
        const isTurn = mayPass || (line.state !== "empty" && first(line) === wake);
        // Even the shortest wait must not miss a job that was there before it.
        const isLastChance = !this.#isClosed && !hasAsked && (line.state !== "empty" || line.claims > 0);
        if (isOver ? isLastChance : isTurn) {
          const items = await this.#claim(line, line.state === "hinted" ? take : look);
          if (items.length > 0) return items;
          hasAsked = true;
          line.unwatch ??= this.#poller.watch(queue, () => {
            if (line.state === "empty") line.state = "hinted";
            first(line)?.();
          });
        } else if (isOver) return [];
        else {
          await atMost(endsAt - performance.now(), woken.promise);
          woken = deferred();
        }
      }
    } finally {
      signal?.removeEventListener("abort", wake);
      line.wakes.delete(wake);
      if (line.wakes.size === 0) this.#end(queue, tenant, line);
      else if (line.state !== "empty") first(line)!();
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const lines of this.#lines.values()) for (const line of lines.values()) for (const wake of line.wakes) wake();
  }

  /** A hint that arrives during the claim stays, since its job may have come too late for it. */
  async #claim(line: Line, claim: () => Promise<Item[]>): Promise<Item[]> {
    line.state = "empty";
    line.claims++;
    try {
      const items = await claim();
      line.isFlowing = items.length > 0;
      if (line.isFlowing) line.state = "unknown";
      return items;
    } catch (error) {
      line.state = "unknown";
      throw error;
    } finally {
      line.claims--;
    }
  }

  #lineOf(queue: ActiveQueue, tenant: string | undefined): Line {
    const lines = this.#lines.get(queue) ?? this.#lines.set(queue, new Map()).get(queue)!;
    const known = lines.get(tenant);
    if (known) return known;
    const line: Line = { wakes: new Set(), state: "unknown", claims: 0, isFlowing: true, unwatch: undefined };
    lines.set(tenant, line);
    return line;
  }

  #end(queue: ActiveQueue, tenant: string | undefined, line: Line): void {
    line.unwatch?.();
    const lines = this.#lines.get(queue)!;
    if (lines.delete(tenant) && lines.size === 0) this.#lines.delete(queue);
  }
}

const first = ({ wakes }: Line): (() => void) | undefined => wakes.values().next().value;
