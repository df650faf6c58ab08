import type { Queue } from "../model/queue.js";
import { Broadcasts } from "./broadcasts.js";
import { type ActiveQueue, Catalog } from "./catalog.js";
import { Claims } from "./claims.js";
import { Context } from "./context.js";
import { Intake } from "./intake.js";
import { Leases } from "./leases.js";
import { Pauses } from "./pauses.js";
import { Poller } from "./poller.js";
import { Presence } from "./presence.js";
import { Pruner } from "./pruner.js";
import { Removals } from "./removals.js";
import { Resolver } from "./resolver.js";
import { Scheduler } from "./scheduler.js";
import { Settler } from "./settler.js";
import { SubscriptionBook } from "./subscriptions.js";
import { Topics } from "./topics.js";

/** The machinery behind one client. None of it runs until the client consumes, or declares a schedule. */
export class Engine extends Context {
  readonly catalog = new Catalog(this);
  readonly topics = new Topics(this);
  readonly leases = new Leases(this);
  readonly pauses = new Pauses(this, this.settings.paused);
  readonly scheduler = new Scheduler(this, this.pauses);
  readonly settler = new Settler(this, this.catalog, this.scheduler);
  readonly presence = new Presence(this);
  readonly removals = new Removals(this);
  readonly broadcasts = new Broadcasts(this);
  readonly subscriptions = new SubscriptionBook(this);
  readonly intake = new Intake(this, this.catalog);
  readonly resolver = new Resolver(this);
  readonly poller = new Poller(this, this.leases, this.settler, this.resolver);
  readonly claims = new Claims(this, this.catalog, this.poller, this.pauses);
  /** The catalog also knows queues that were only swept, or had a receipt settled. */
  readonly #served = new WeakSet<ActiveQueue>();
  readonly #pruner = new Pruner(this, this.catalog);

  async consume(queue: Queue | string): Promise<ActiveQueue> {
    const active = await this.catalog.consume(queue);
    if (!this.#served.has(active)) {
      this.#served.add(active);
      this.listen(this.poller.onHint);
      this.scheduler.start();
      this.#pruner.runSoon();
    }
    return active;
  }

  async stop(): Promise<void> {
    const parts = [
      this.poller,
      this.leases,
      this.#pruner,
      this.presence,
      this.removals,
      this.resolver,
      this.broadcasts,
    ];
    this.observer?.close();
    await Promise.all(parts.map((part) => part.stop()));
    await this.settler.idle();
    await this.scheduler.stop();
  }
}
