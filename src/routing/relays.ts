import { type Relay, relayBetween } from "../relay/relay.js";
import type { Site } from "../server/site.js";
import { RELAY_PREFIX, relayQueue } from "./definition.js";

/** Carries what one namespace's routes have left for the others. */
export class Relays {
  readonly #site: Site;
  readonly #others: Map<string, Site>;
  readonly #running = new Map<string, Relay>();

  constructor(site: Site, sites: Site[]) {
    this.#site = site;
    this.#others = new Map(sites.filter((other) => other !== site).map((other) => [other.name, other]));
  }

  get namespaces(): string[] {
    return [...this.#others.keys()];
  }

  siteOf(namespace: string): Site {
    return this.#others.get(namespace)!;
  }

  /** It runs until the server stops, since jobs may outlast their route. */
  async start(namespace: string): Promise<void> {
    if (this.#running.has(namespace)) return;
    const [from, to] = [this.#site.client, this.siteOf(namespace).client];
    const relay = await relayBetween(from, to, relayQueue(namespace, ""), this.#site.settings.logger);
    // Two routes may ask at once.
    if (this.#running.has(namespace)) await relay.stop();
    else this.#running.set(namespace, relay);
  }

  /** For jobs that a server has left behind, of a route that is now paused or gone. */
  async startForLeftovers(): Promise<void> {
    if (this.#running.size === this.#others.size) return;
    const waiting = (await this.#site.queues()).filter(({ name }) => name.startsWith(RELAY_PREFIX));
    for (const namespace of this.namespaces)
      if (waiting.some(({ name }) => name.startsWith(relayQueue(namespace, "")))) await this.start(namespace);
  }

  wake(namespace: string): void {
    this.#running.get(namespace)?.wake();
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#running.values()].map((relay) => relay.stop()));
  }
}
