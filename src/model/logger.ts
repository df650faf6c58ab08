import { messageOf } from "./errors.js";
import { checkFunction } from "./options.js";

const LEVELS = ["debug", "info", "warn", "error"] as const;

/** `console` is one. */
export type Logger = Record<(typeof LEVELS)[number], (message: string, details?: Record<string, unknown>) => void>;

const print = (message: string): void => console.error(`aftercommit: ${message}`);

export const defaultLogger: Logger = { debug() {}, info() {}, warn: print, error: print };

/** A logger that throws or rejects must not break the engine's bookkeeping. */
export function guardLogger(logger: Logger): Logger {
  const guarded = { ...defaultLogger };
  for (const level of LEVELS) {
    checkFunction(logger?.[level], `logger.${level}`);
    guarded[level] = (message, details = {}) => {
      const log = async (): Promise<void> => logger[level](message, details);
      log().catch((error) => print(`The logger threw (${messageOf(error)}) on: ${message}`));
    };
  }
  return guarded;
}
