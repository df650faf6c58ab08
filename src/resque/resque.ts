import { AftercommitError } from "../model/errors.js";
import { defaultLogger, guardLogger, type Logger } from "../model/logger.js";
import { checkName, checkQueueName } from "../model/names.js";
import { checkOptions } from "../model/options.js";
import { readRedisUrl } from "../model/server-url.js";
import { type Duration, parseDuration } from "../model/time.js";
import { listDelayed, promoteSome, type ResqueDelayedEntry } from "./delayed.js";
import { type ResqueEntry, readEntry } from "./entry.js";
import { ResqueFailures } from "./failed.js";
import { DEFAULT_NAMESPACE, DEFAULT_TIMEOUT, Link } from "./link.js";
import { type ResqueStats, type ResqueWorkerInfo, readNames, readStats, readWorkers } from "./overview.js";
import { type ResquePage, readPage } from "./page.js";
import { push, type ResquePushOptions } from "./push.js";
import { remove } from "./remove.js";
import { type ResqueHandler, ResqueWorker, type ResqueWorkOptions, readGrace } from "./worker.js";

export interface ResqueOptions {
  /** Starts each key's name, before a colon. Default `resque`. */
  namespace?: string;
  /** How long to wait for a connection, and for each answer. Default 10 seconds. */
  timeout?: Duration;
  logger?: Logger;
}

/** Connects to the Redis of a Resque system, at a `redis://` or `rediss://` URL. */
export async function openResque(url: string, options: ResqueOptions = {}): Promise<Resque> {
  checkOptions(options, ["namespace", "timeout", "logger"], "openResque");
  const namespace = checkName(options.namespace ?? DEFAULT_NAMESPACE, "namespace");
  const timeout = parseDuration(options.timeout ?? DEFAULT_TIMEOUT, "timeout", 1);
  const logger = guardLogger(options.logger ?? defaultLogger);
  const refuse = (problem: string): Error => new AftercommitError("INVALID_OPTION", `url ${problem}`, { field: "url" });
  const address = readRedisUrl(url, "redis", refuse);
  checkOptions(address.query, [], "The URL of openResque");
  return new Resque(await Link.open(address, namespace, timeout, "url"), logger);
}

export class Resque {
  readonly failed: ResqueFailures;
  readonly #link: Link;
  readonly #logger: Logger;
  readonly #workers = new Set<ResqueWorker>();

  /** @internal */
  constructor(link: Link, logger: Logger) {
    this.failed = new ResqueFailures(link);
    this.#link = link;
    this.#logger = logger;
  }

  /** Resque's times are whole seconds, so a delayed job is due at the next one. */
  async push(
    queue: string,
    className: string,
    args: readonly unknown[] = [],
    options: ResquePushOptions = {},
  ): Promise<void> {
    await push(this.#link, checkQueueName(queue), className, args, options);
  }

  /** Without delayed and running jobs. */
  async size(queue: string): Promise<number> {
    return this.#link.read("llen", `queue:${checkQueueName(queue)}`);
  }

  /** In the order in which they will run. */
  async peek(queue: string, page: ResquePage = {}): Promise<ResqueEntry[]> {
    const key = `queue:${checkQueueName(queue)}`;
    return (await this.#link.read<Buffer[]>("lrange", key, ...readPage(page, "peek"))).map(readEntry);
  }

  queues(): Promise<string[]> {
    return readNames(this.#link, "queues");
  }

  /** Removes a queue's waiting and delayed jobs of a class, or only those with these `args`. Gives how many. */
  async remove(queue: string, className: string, args?: readonly unknown[]): Promise<number> {
    return remove(this.#link, checkQueueName(queue), checkName(className, "class"), args);
  }

  /** Of all queues, soonest first. */
  async delayed(page: ResquePage = {}): Promise<ResqueDelayedEntry[]> {
    return listDelayed(this.#link, ...readPage(page, "delayed"));
  }

  /** Moves the delayed jobs that are due to their queues, as each worker does by itself. Gives how many. */
  async promote(): Promise<number> {
    for (let total = 0; ; ) {
      const { moved, hasMore } = await promoteSome(this.#link);
      total += moved;
      if (!hasMore) return total;
    }
  }

  stats(): Promise<ResqueStats> {
    return readStats(this.#link);
  }

  /** Those of every language. */
  workers(): Promise<ResqueWorkerInfo[]> {
    return readWorkers(this.#link);
  }

  /** A queue is served only while those before it are empty. A job whose handler throws goes to the failed list. */
  work(
    queues: string | readonly string[],
    handler: ResqueHandler | Record<string, ResqueHandler>,
    options: ResqueWorkOptions = {},
  ): ResqueWorker {
    this.#link.checkOpen();
    const owner = { link: this.#link, logger: this.#logger, onStopped: () => this.#workers.delete(worker) };
    const worker: ResqueWorker = new ResqueWorker(owner, queues, handler, options);
    this.#workers.add(worker);
    return worker;
  }

  /** Stops its workers first. */
  async close(options: { grace?: Duration } = {}): Promise<void> {
    const grace = readGrace(options, "close");
    while (this.#workers.size > 0) await Promise.all([...this.#workers].map((worker) => worker.stop({ grace })));
    await this.#link.close();
  }
}
