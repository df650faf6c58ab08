import { hostname } from "node:os";
import type { EngineSettings } from "../engine/context.js";
import { Engine } from "../engine/engine.js";
import { DEFAULT_MAX_BYTES } from "../model/codec.js";
import { checkTimezone } from "../model/cron.js";
import { defaultLogger, guardLogger, type Logger } from "../model/logger.js";
import { checkName } from "../model/names.js";
import {
  checkBoolean,
  checkChoice,
  checkFunction,
  checkInteger,
  checkOptions,
  invalidOption,
  MAX_INT32,
} from "../model/options.js";
import type { PauseCallback } from "../model/pause.js";
import { type Duration, parseDuration } from "../model/time.js";
import { schemaProblem } from "../store/migrations.js";
import { toStore } from "../store/open.js";
import type { Backend, Store, StoreSettings } from "../store/store.js";
import { loadTelemetry, type TelemetryOptions } from "../telemetry/load.js";
import { QUEUE_ORDERS, type QueueOrder } from "../worker/dispatcher.js";
import { type Concurrency, parseConcurrency } from "../worker/slots.js";
import { Workforce } from "../worker/workforce.js";
import { Client } from "./client.js";
import { checkPlugins, type Plugin } from "./plugins.js";

export interface ConnectOptions {
  /** Whether to install and upgrade the tables. If not, outdated tables are an error. Default true. */
  migrate?: boolean;
  /** The longest wait for the store in one call. Default 10 s. */
  timeout?: Duration;
  /** The limit for a payload, result or progress value. Default 2 MiB. */
  maxPayloadBytes?: number;
  /** Whether processes tell each other of new jobs. Without it they poll once a second. Default true. */
  wakeups?: boolean;
  /** Default: warnings and errors go to standard error. */
  logger?: Logger;
  /** The total `load` of the handlers that this client runs at once. Default: no limit. */
  capacity?: Concurrency;
  /** Among queues that share slots: by a priority that rises while they wait (default), or strictly by priority. */
  queueOrder?: QueueOrder;
  /** For queues with a `pin`. Default: AFTERCOMMIT_APPLICATION. */
  application?: string;
  /** For queues with a `pin`. Default: AFTERCOMMIT_INSTANCE, or the host's name. */
  instance?: string;
  /** Pauses queues and schedules in this process, beside the stored pauses. */
  paused?: PauseCallback;
  /** For the schedules that name none. Default "UTC". */
  timezone?: string;
  plugins?: readonly Plugin[];
  /** It is on where `@opentelemetry/api` is installed and an SDK is registered. */
  telemetry?: boolean | TelemetryOptions;
  /** For tests: replaces the store's clock with milliseconds since 1970. */
  clock?: () => number;
}

export const CONNECT_OPTIONS = [
  "migrate",
  "timeout",
  "maxPayloadBytes",
  "wakeups",
  "logger",
  "capacity",
  "queueOrder",
  "application",
  "instance",
  "paused",
  "timezone",
  "plugins",
  "telemetry",
  "clock",
];
const LARGEST_PAYLOAD = 128 * 1024 * 1024;

export function storeSettings({
  timeout = "10s",
  wakeups = true,
  logger = defaultLogger,
  clock,
}: ConnectOptions): StoreSettings {
  if (clock !== undefined) checkFunction(clock, "clock");
  const ms = parseDuration(timeout, "timeout", 1);
  if (ms > 86_400_000) throw invalidOption("timeout", "at most a day", timeout);
  return { timeout: ms, wakeups: checkBoolean(wakeups, "wakeups"), logger: guardLogger(logger), clock };
}

function engineSettings(options: ConnectOptions): EngineSettings & { plugins: Plugin[] } {
  const { AFTERCOMMIT_APPLICATION, AFTERCOMMIT_INSTANCE } = process.env;
  const {
    application = AFTERCOMMIT_APPLICATION || undefined,
    instance = AFTERCOMMIT_INSTANCE || hostname() || "localhost",
  } = options;
  const { maxPayloadBytes = DEFAULT_MAX_BYTES, timezone, paused } = options;
  if (paused !== undefined) checkFunction(paused, "paused");
  return {
    ...storeSettings(options),
    maxPayloadBytes: checkInteger(maxPayloadBytes, "maxPayloadBytes", 1, LARGEST_PAYLOAD),
    identity: {
      application: application === undefined ? undefined : checkName(application, "application"),
      instance: checkName(instance, "instance"),
    },
    timezone: timezone === undefined ? "UTC" : checkTimezone(timezone),
    paused,
    plugins: checkPlugins(options.plugins ?? []),
  };
}

export async function parseConnectOptions(options: ConnectOptions) {
  checkOptions(options, CONNECT_OPTIONS, "connect");
  const { migrate = true, capacity, queueOrder = "aging", telemetry = true } = options;
  return {
    migrate: checkBoolean(migrate, "migrate"),
    settings: engineSettings(options),
    capacity: capacity === undefined ? undefined : parseConcurrency(capacity, "capacity", MAX_INT32),
    order: checkChoice(queueOrder, "queueOrder", QUEUE_ORDERS),
    observe: await loadTelemetry(telemetry),
  };
}

export async function openBackend(source: string | Store, settings: StoreSettings, migrate: boolean): Promise<Backend> {
  const backend = await (await toStore(source)).open({ ...settings, mustExist: !migrate });
  try {
    let problem = schemaProblem(await backend.schemaVersion());
    if (migrate && problem?.code === "SCHEMA_OUTDATED") {
      await backend.migrate();
      problem = schemaProblem(await backend.schemaVersion());
    }
    if (problem) throw problem;
  } catch (error) {
    await backend.close();
    throw error;
  }
  return backend;
}

/** Opens `sqlite:FILE`, `memory:`, `postgres://...`, `mysql://...`, `redis://...` or a `Store`. */
export async function connect(store: string | Store, options: ConnectOptions = {}): Promise<Client> {
  const { migrate, settings, capacity, order, observe } = await parseConnectOptions(options);
  const backend = await openBackend(store, settings, migrate);
  const engine = new Engine(backend, settings);
  engine.observer = observe?.(engine);
  const client = new Client(engine, new Workforce(engine, capacity, order));
  try {
    for (const plugin of settings.plugins) await client.install(plugin);
  } catch (error) {
    await client.close({ grace: 0 });
    throw error;
  }
  return client;
}
