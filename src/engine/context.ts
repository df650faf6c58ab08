import { Cooldown } from "../async/cooldown.js";
import { Pending } from "../async/pending.js";
import { hasCode, messageOf } from "../model/errors.js";
import type { Hooks } from "../model/hooks.js";
import type { Logger } from "../model/logger.js";
import type { PauseCallback } from "../model/pause.js";
import type { Identity } from "../model/pin.js";
import type { Backend, Hint, StoreSettings } from "../store/store.js";
import { Events } from "./events.js";
import type { Observer } from "./observer.js";
import { Pulse } from "./pulse.js";
import { Redactor } from "./redactor.js";
import { Transactions } from "./transactions.js";
import { Values } from "./values.js";

export interface EngineSettings extends StoreSettings {
  maxPayloadBytes: number;
  identity: Identity;
  /** Of the schedules that name none. */
  timezone: string;
  paused: PauseCallback | undefined;
  plugins: readonly Hooks[];
}

/** What every part of one client shares. */
export class Context {
  readonly backend: Backend;
  readonly settings: EngineSettings;
  readonly identity: Identity;
  readonly logger: Logger;
  readonly timeout: number;
  readonly values: Values;
  readonly redactor: Redactor;
  /** Set by `connect`, if OpenTelemetry is installed. */
  observer: Observer | undefined;
  readonly events: Events;
  readonly transactions: Transactions;
  /** Transactions, hooks and other work that `close` waits for. */
  readonly pending = new Pending();
  readonly pulse = new Pulse();
  readonly #clock: (() => number) | undefined;
  readonly #warnings = new Cooldown();
  readonly #listeners = new Set<(hint: Hint) => void>();
  #clockOffset = Date.now() - performance.now();

  constructor(backend: Backend, settings: EngineSettings) {
    this.backend = backend;
    this.settings = settings;
    this.identity = settings.identity;
    this.logger = settings.logger;
    this.timeout = settings.timeout;
    this.values = new Values(settings.maxPayloadBytes, settings.plugins);
    this.redactor = new Redactor(settings.plugins, settings.logger);
    this.events = new Events(this);
    this.transactions = new Transactions(backend, this.pending, settings.timeout);
    this.#clock = settings.clock;
  }

  /** The store's time: its last reading, carried on by the monotonic clock. */
  now(): number {
    return this.#clock?.() ?? performance.now() + this.#clockOffset;
  }

  setTime(storeTime: number): void {
    this.#clockOffset = storeTime - performance.now();
  }

  /** Passes the store's hints on, until the returned function is called. */
  listen(listener: (hint: Hint) => void): () => void {
    this.#listeners.add(listener);
    this.backend.listen((hint) => {
      for (const each of this.#listeners) each(hint);
    });
    return () => void this.#listeners.delete(listener);
  }

  /** Tells of a failure in background work, without flooding the log during an outage. */
  report(task: string, error: unknown): void {
    if (hasCode(error, "CLIENT_CLOSED")) return;
    this.events.emit("error", () => ({ error }));
    if (!this.#warnings.allows(task)) return;
    this.logger.warn(`Could not ${task}: ${messageOf(error)}`, { error });
  }
}
