import type { Redis } from "ioredis";
import { Pending } from "../async/pending.js";
import { withDeadline } from "../async/timers.js";
import { AftercommitError, type ErrorCode, messageOf } from "../model/errors.js";
import { importPeer } from "../model/peers.js";
import type { RedisAddress } from "../model/server-url.js";
import { formatDuration } from "../model/time.js";
import type { Script } from "./script.js";

export const DEFAULT_NAMESPACE = "resque";
export const DEFAULT_TIMEOUT = 10_000;

type Argument = string | number | Buffer;

/** A command that the driver sent again could happen twice, and one that it kept for later would have no deadline. */
const DRIVER_OPTIONS = {
  lazyConnect: true,
  retryStrategy: null,
  enableOfflineQueue: false,
  enableReadyCheck: false,
  maintNotifications: "disabled",
  protocol: 2,
  connectTimeout: 0,
};

/** One namespace on one Redis. A broken connection is replaced by the next call. Text in replies comes as bytes. */
export class Link {
  readonly timeout: number;
  readonly #driver: typeof Redis;
  readonly #address: RedisAddress;
  readonly #prefix: string;
  readonly #calls = new Pending();
  #current: { redis: Redis; opened: Promise<void> } | undefined;
  #isClosed = false;

  static async open(address: RedisAddress, namespace: string, timeout: number, field: string): Promise<Link> {
    const { Redis } = await importPeer("ioredis", () => import("ioredis"), { user: "Resque", field });
    const link = new Link(Redis, address, namespace, timeout);
    await link.#connect().opened;
    return link;
  }

  private constructor(driver: typeof Redis, address: RedisAddress, namespace: string, timeout: number) {
    this.#driver = driver;
    this.#address = address;
    this.#prefix = `${namespace}:`;
    this.timeout = timeout;
  }

  /** One of Redis's reading commands, on a key of the namespace. */
  read<Reply>(command: string, key: string, ...args: Argument[]): Promise<Reply> {
    return this.#send("STORE_UNAVAILABLE", (redis) => redis.callBuffer(command, [this.#prefix + key, ...args]));
  }

  /** Entries travel beside the request, since JSON could not hold all bytes. */
  run<Reply>(script: Script<Reply>, request: object = {}, entries: Buffer[] = []): Promise<Reply> {
    const args = [0, this.#prefix, JSON.stringify(request), ...entries];
    return this.#send("OUTCOME_UNKNOWN", (redis) =>
      redis.callBuffer("evalsha", [script.sha, ...args]).catch((error: Error) => {
        if (!error.message.startsWith("NOSCRIPT")) throw error;
        return redis.callBuffer("eval", [script.source, ...args]);
      }),
    );
  }

  async now(): Promise<Date> {
    const [seconds] = await this.#send<string[]>("STORE_UNAVAILABLE", (redis) => redis.time());
    return new Date(Number(seconds) * 1000);
  }

  checkOpen(): void {
    if (!this.#isClosed) return;
    throw new AftercommitError("CLIENT_CLOSED", "This connection to Resque is closed. Open a new one.");
  }

  /** Waits for the calls under way. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#calls.idle();
    if (this.#current) this.#drop(this.#current.redis);
  }

  async #send<Reply>(ifUnanswered: ErrorCode, call: (redis: Redis) => Promise<unknown>): Promise<Reply> {
    this.checkOpen();
    const { redis, opened } = this.#current ?? this.#connect();
    const refuse = (error: Error): never => {
      const isAnswer = error.name === "ReplyError";
      // The name of a primary that was demoted may by now lead to the new one.
      if (!isAnswer || error.message.includes("READONLY")) this.#drop(redis);
      throw this.#explain(isAnswer ? "STORE_ERROR" : ifUnanswered, error);
    };
    return this.#calls.add(opened.then(() => this.#inTime(call(redis)).catch(refuse))) as Promise<Reply>;
  }

  #connect(): { redis: Redis; opened: Promise<void> } {
    const redis = new this.#driver({ ...this.#address.options, ...DRIVER_OPTIONS } as object);
    let reported: unknown;
    // A wrong password is only reported as an event.
    redis.on("error", (error) => (reported ??= error));
    redis.on("close", () => this.#drop(redis));
    const open = async (): Promise<void> => {
      await redis.connect();
      // An idle connection keeps no process alive. A command does, by its deadline.
      redis.stream.unref();
      await (this.#address.database ? redis.select(this.#address.database) : redis.ping());
      if (reported) throw reported;
    };
    const opened = this.#inTime(open()).catch((error) => {
      this.#drop(redis);
      throw this.#explain("STORE_UNAVAILABLE", reported ?? error);
    });
    this.#current = { redis, opened };
    return this.#current;
  }

  #drop(redis: Redis): void {
    if (this.#current?.redis !== redis) return;
    this.#current = undefined;
    if (redis.status !== "end" && redis.status !== "close") redis.disconnect();
    redis.stream?.destroy();
  }

  #inTime<Value>(work: Promise<Value>): Promise<Value> {
    return withDeadline(work, this.timeout, () => new Error(`no answer in ${formatDuration(this.timeout)}`));
  }

  /** The driver's error is not kept as the cause, because it holds the command's arguments, such as a password. */
  #explain(code: ErrorCode, error: unknown): AftercommitError {
    const [name, reason] = [this.#address.name, messageOf(error).replace(/\.$/, "")];
    if (code === "STORE_ERROR") return new AftercommitError(code, `${name} refused a command: ${reason}.`);
    const advice = code === "OUTCOME_UNKNOWN" ? "The call may have taken effect." : "Nothing was written.";
    return new AftercommitError(code, `Cannot reach ${name}: ${reason}. ${advice}`);
  }
}
