import type { Redis } from "ioredis";
import { withDeadline } from "../../async/timers.js";
import { formatDuration } from "../../model/time.js";
import type { RedisConnectionOptions } from "./source.js";

export type Driver = typeof Redis;

/** A command that is sent again could happen twice, and one that waits for a connection has no deadline. */
const OWN_OPTIONS = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  enableAutoPipelining: false,
  enableReadyCheck: false,
  maintNotifications: "disabled",
  protocol: 2,
  replyMapping: "legacy",
  stringNumbers: false,
  keyPrefix: "",
  // A failed SELECT of its own would hide a wrong password.
  db: 0,
  readOnly: false,
  monitor: false,
  connectTimeout: 0,
  commandTimeout: null,
  socketTimeout: undefined,
};

/** The server's own answer. After any other error, the connection is gone. */
export function isReplyError(error: unknown): error is Error {
  return error instanceof Error && error.name === "ReplyError";
}

/** One socket, which is not opened again. */
export class Connection {
  /** It rejects if nothing could be sent. */
  readonly opened: Promise<void>;
  /** Resolves to the reason. */
  readonly ended: Promise<Error>;
  readonly #redis: Redis;
  #failure: Error | undefined;
  #end!: (reason: Error) => void;

  constructor(driver: Driver, options: RedisConnectionOptions, timeout: number) {
    this.ended = new Promise((resolve) => (this.#end = resolve));
    this.#redis = new driver({ ...options, ...OWN_OPTIONS } as object);
    // A wrong password is only reported as an event.
    this.#redis.on("error", (error) => this.destroy(error));
    this.#redis.on("close", () => this.destroy(new Error("the connection was closed")));
    this.opened = this.#within(timeout, this.#open(Number(options.db ?? 0))).catch((error) => {
      throw this.destroy(error);
    });
  }

  get isEnded(): boolean {
    return this.#failure !== undefined;
  }

  send(command: string, args: string[], timeout: number): Promise<unknown> {
    return this.#within(timeout, this.#redis.call(command, args));
  }

  onMessage(listener: (message: string) => void): void {
    this.#redis.on("message", (_channel, message) => listener(message));
  }

  /** Gives the first reason for which it ended. */
  destroy(reason: Error): Error {
    if (this.#failure) return this.#failure;
    this.#failure = reason;
    this.#redis.disconnect();
    this.#redis.stream?.destroy();
    this.#end(reason);
    return reason;
  }

  async #open(db: number): Promise<void> {
    await this.#redis.connect();
    // An idle connection keeps no process alive. A command does, by its deadline.
    this.#redis.stream.unref();
    await this.#redis.call("ping").catch((error) => {
      if (!/^(LOADING|BUSY|MISCONF|NOPERM) /.test(error.message)) throw error;
    });
    if (db !== 0) await this.#redis.call("select", db);
    if (this.#failure) throw this.#failure;
  }

  async #within<Value>(timeout: number, work: Promise<Value>): Promise<Value> {
    try {
      return await withDeadline(work, timeout, () => new Error(`no answer in ${formatDuration(Math.ceil(timeout))}`));
    } catch (error) {
      throw isReplyError(error) ? error : this.destroy(error as Error);
    }
  }
}
