import type { Queue } from "../model/queue.js";
import { type ActiveQueue, Catalog } from "./catalog.js";
import { Context } from "./context.js";
import { Leases } from "./leases.js";
import { Poller } from "./poller.js";
import { Presence } from "./presence.js";
import { Pruner } from "./pruner.js";
import { Settler } from "./settler.js";

/** The machinery behind one client. None of it runs until the client consumes. */
export class Engine extends Context {
  readonly catalog = new Catalog(this);
  readonly leases = new Leases(this);
  readonly settler = new Settler(this);
  readonly presence = new Presence(this);
  readonly poller = new Poller(this, this.leases, this.settler);
  readonly #pruner = new Pruner(this, this.catalog);

  async consume(queue: Queue | string): Promise<ActiveQueue> {
    const known = this.catalog.consumed.size;
    const active = await this.catalog.consume(queue);
    if (this.catalog.consumed.size > known) {
      this.backend.listen(this.poller.onHint);
      this.#pruner.runSoon();
    }
    return active;
  }

  async stop(): Promise<void> {
    await Promise.all([this.poller.stop(), this.leases.stop(), this.#pruner.stop(), this.presence.stop()]);
    await this.settler.idle();
  }
}
