import { Engine } from "../engine/engine.js";
import { DEFAULT_MAX_BYTES } from "../model/codec.js";
import { defaultLogger, guardLogger, type Logger } from "../model/logger.js";
import { checkBoolean, checkFunction, checkInteger, checkOptions, invalidOption } from "../model/options.js";
import { type Duration, parseDuration } from "../model/time.js";
import { schemaProblem } from "../store/migrations.js";
import { toStore } from "../store/open.js";
import type { Store, StoreSettings } from "../store/store.js";
import { Client } from "./client.js";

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
  /** For tests: replaces the store's clock with milliseconds since 1970. */
  clock?: () => number;
}

const OPTIONS = ["migrate", "timeout", "maxPayloadBytes", "wakeups", "logger", "clock"];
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

/** Opens `sqlite:FILE`, `memory:`, `postgres://...` or a `Store`. */
export async function connect(store: string | Store, options: ConnectOptions = {}): Promise<Client> {
  checkOptions(options, OPTIONS, "connect");
  const migrate = checkBoolean(options.migrate ?? true, "migrate");
  const maxPayloadBytes = checkInteger(
    options.maxPayloadBytes ?? DEFAULT_MAX_BYTES,
    "maxPayloadBytes",
    1,
    LARGEST_PAYLOAD,
  );
  const settings = storeSettings(options);
  const backend = await (await toStore(store)).open(settings);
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
  return new Client(new Engine(backend, settings, maxPayloadBytes));
}
