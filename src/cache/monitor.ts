import { Cooldown } from "../async/cooldown.js";
import { hasCode, messageOf } from "../model/errors.js";
import type { Logger } from "../model/logger.js";
import { checkChoice, checkFunction } from "../model/options.js";
import { emptyTally, recordTime } from "./stats.js";

export type Outcome = "hit" | "stale" | "miss" | "done" | "failed";

export interface CacheOperation {
  /** `entry` is a "get". `wrap`, `query` and `http` are an "exec". */
  operation: "get" | "has" | "set" | "exec" | "delete" | "deleteByTag" | "clear";
  tenant: string | undefined;
  key?: string;
  tags?: string[];
}

export interface CacheEvents {
  before: CacheOperation;
  after: CacheOperation & { outcome: Outcome; duration: number; error?: unknown };
  /** A failure that no caller sees: of a read of the store, of a refresh, or of background work. */
  error: { error: unknown };
}

export type CacheListener<Name extends keyof CacheEvents> = (event: CacheEvents[Name]) => unknown;

/** A cache's events and statistics. */
export class Monitor {
  readonly tally = emptyTally();
  readonly #namespace: string;
  readonly #logger: Logger;
  readonly #listeners: Record<keyof CacheEvents, Set<CacheListener<never>>> = {
    before: new Set(),
    after: new Set(),
    error: new Set(),
  };
  readonly #warnings = new Cooldown();

  constructor(namespace: string, logger: Logger) {
    this.#namespace = namespace;
    this.#logger = logger;
  }

  on<Name extends keyof CacheEvents>(name: Name, listener: CacheListener<Name>): () => void {
    const listeners = this.#listeners[checkChoice(name, "event", ["before", "after", "error"] as const)];
    checkFunction(listener, "listener");
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  /** Gives the time at which the call began. */
  before(call: CacheOperation): number {
    if (this.#listeners.before.size > 0) this.#emit("before", { ...call });
    return performance.now();
  }

  after(call: CacheOperation, startedAt: number, outcome: Outcome, error?: unknown): void {
    const { tally } = this;
    const duration = performance.now() - startedAt;
    if (outcome === "done") tally[call.operation === "set" ? "sets" : "invalidations"]++;
    else if (outcome !== "failed" && call.operation !== "has") {
      if (outcome === "hit") tally.hits++;
      else tally[outcome === "miss" ? "misses" : "staleHits"]++;
      recordTime(outcome === "miss" ? tally.miss : tally.hit, duration);
    }
    if (this.#listeners.after.size > 0) this.#emit("after", { ...call, outcome, duration, error });
  }

  async timeLoad<Value>(load: () => Value): Promise<Awaited<Value>> {
    const startedAt = performance.now();
    this.tally.loads++;
    try {
      return await load();
    } catch (error) {
      this.tally.failedLoads++;
      throw error;
    } finally {
      recordTime(this.tally.load, performance.now() - startedAt);
    }
  }

  report = (error: unknown): undefined => {
    if (hasCode(error, "CLIENT_CLOSED")) return;
    this.tally.errors++;
    this.#emit("error", { error });
    if (!this.#warnings.allows()) return;
    this.#logger.warn(`The cache ${this.#namespace} went on after a failure: ${messageOf(error)}`, { error });
  };

  #emit<Name extends keyof CacheEvents>(name: Name, event: CacheEvents[Name]): void {
    for (const listener of [...this.#listeners[name]] as CacheListener<Name>[]) {
      const call = async (): Promise<unknown> => listener(event);
      call().catch((error) => this.#logger.error(`A "${name}" listener threw: ${messageOf(error)}`, { error }));
    }
  }
}
