import { type ConnectOptions, openBackend, storeSettings } from "../client/connect.js";
import { AftercommitError } from "../model/errors.js";
import type { Logger } from "../model/logger.js";
import { checkBoolean, invalidOption } from "../model/options.js";
import type { Backend, Store } from "../store/store.js";
import type { Scope } from "./batch.js";
import { Channel } from "./channel.js";

/** The other options are those of `connect`, and apply to both stores. */
export interface Ends extends Pick<ConnectOptions, "migrate" | "timeout" | "wakeups" | "logger" | "clock"> {
  from: string | Store;
  to: string | Store;
}

export const END_OPTIONS = ["from", "to", "migrate", "timeout", "wakeups", "logger", "clock"];

export interface OpenEnds {
  channel: Channel;
  logger: Logger;
  close(): Promise<void>;
}

/** `migratesSource` is false where a source without tables is surely a mistake. */
export async function openEnds(
  ends: Ends,
  scope: Scope,
  migratesSource: boolean,
): Promise<OpenEnds & { timeout: number }> {
  for (const end of ["from", "to"] as const)
    if (ends[end] === undefined) throw invalidOption(end, "a store or its URL", undefined);
  const settings = storeSettings(ends);
  const migrate = checkBoolean(ends.migrate ?? true, "migrate");
  const backends: Backend[] = [];
  const close = async (): Promise<void> => void (await Promise.all(backends.map((backend) => backend.close())));
  try {
    backends.push(await openBackend(ends.from, settings, migrate && migratesSource).catch(nameEnd("from")));
    backends.push(await openBackend(ends.to, settings, migrate).catch(nameEnd("to")));
    const channel = await Channel.open(backends[0]!, backends[1]!, scope);
    return { channel, logger: settings.logger, timeout: settings.timeout, close };
  } catch (error) {
    await close();
    throw error;
  }
}

function nameEnd(end: "from" | "to"): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof AftercommitError)) throw error;
    const message = `The ${end === "from" ? "source" : "target"}: ${error.message}`;
    const field = error.field === "store" ? end : error.field;
    throw new AftercommitError(error.code, message, { field, cause: error.cause });
  };
}
