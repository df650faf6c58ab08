import type { Cache } from "../cache/cache.js";
import type { AuditEntry } from "../client/audit.js";
import type { Client } from "../client/client.js";
import type { QueueInfo } from "../client/queues.js";
import { messageOf } from "../model/errors.js";
import type { Queue } from "../model/queue.js";
import type { Topic } from "../model/topic.js";
import { Census } from "./census.js";
import { DEFAULT_NAMESPACE, type Settings } from "./options.js";
import type { Polls } from "./polls.js";
import { Shared } from "./shared.js";

const CONTRACT_KEPT = 1000;

/** One namespace: its client, and what has lately been read through it. All of that can be read again. */
export class Site {
  readonly name: string;
  readonly client: Client;
  readonly settings: Settings;
  readonly polls: Polls;
  readonly caches: readonly Cache[];
  readonly shared = new Shared();
  readonly census: Census;
  /** By route and status. */
  readonly requests = new Map<string, number>();

  /** Set by what runs the routes. */
  onRoutesChanged = (): void => {};

  #listed = new Set<string>();

  constructor(name: string, settings: Settings, polls: Polls) {
    this.name = name;
    this.client = settings.clients.get(name)!;
    this.settings = settings;
    this.polls = polls;
    this.caches = name === DEFAULT_NAMESPACE ? settings.caches : [];
    this.census = new Census(this.client, this.shared);
  }

  /** It is read anew each time, unless that is slow. */
  async queues(): Promise<QueueInfo[]> {
    const queues = await this.shared.get("queues", 0, () => this.client.queues.list());
    this.#listed = new Set(queues.map(({ name }) => name));
    return queues;
  }

  /** Whoever has made a queue's first job expects to find the queue. */
  noteJobIn(queue: string): void {
    if (!this.#listed.has(queue)) this.shared.forget("queues");
  }

  /** Follows an operator's change. The change stands even if the store refuses the entry. */
  async record(entry: Omit<AuditEntry, "at">): Promise<void> {
    this.shared.clear();
    await this.client.audit.add(entry).catch((error) => {
      this.settings.logger.error(`The audit record lacks ${JSON.stringify(entry)}: ${messageOf(error)}`, { error });
    });
  }

  /** For a producer: with the stored contract, as of a second ago at most. */
  queue(name: string): Promise<Queue> {
    return this.shared.get(`queue ${name}`, CONTRACT_KEPT, () => this.client.contracts.queue(name), 0);
  }

  topic(name: string): Promise<Topic> {
    return this.shared.get(`topic ${name}`, CONTRACT_KEPT, () => this.client.contracts.topic(name), 0);
  }
}
