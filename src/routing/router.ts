import { randomUUID } from "node:crypto";
import { Loop } from "../async/loop.js";
import { atMost } from "../async/timers.js";
import { isTransient, messageOf } from "../model/errors.js";
import type { Site } from "../server/site.js";
import { REPORT_EVERY, RouteBook, type StoredRoute } from "./book.js";
import type { Definition } from "./definition.js";
import { Relays } from "./relays.js";
import { RunningRoute } from "./running-route.js";

interface Entry {
  /** The stored route, as JSON. */
  text: string;
  running: RunningRoute;
  reported: { at: number; problem?: string | undefined };
}

const FOLLOW_EVERY = 2000;
const CHANGE_GRACE = 5000;

/** Runs the stored routes of one namespace. Every server does, and they share the messages. */
export class Router {
  readonly #id = randomUUID();
  readonly #site: Site;
  readonly #book: RouteBook;
  readonly #relays: Relays;
  readonly #declared: Definition[];
  readonly #entries = new Map<string, Entry>();
  readonly #loop = new Loop(() => this.#tick());
  #tidiedAt = -Infinity;
  #warning: string | undefined;

  /** `declared` has the functions of the routes that this server was given. */
  constructor(site: Site, sites: Site[], declared: Definition[]) {
    this.#site = site;
    this.#book = new RouteBook(site.client);
    this.#relays = new Relays(site, sites);
    this.#declared = declared;
  }

  async start(): Promise<void> {
    const names = this.#declared.map(({ name }) => name);
    for (const definition of this.#declared) await this.#book.save(definition, names);
    this.#site.onRoutesChanged = () => this.#loop.runWithin(0);
    this.#loop.runWithin(0);
  }

  async stop(grace: number): Promise<void> {
    const stopping = async (): Promise<void> => {
      await this.#loop.stop();
      await Promise.allSettled([...this.#entries.keys()].map((name) => this.#end(name, grace)));
      await this.#relays.stop();
    };
    await atMost(grace + 3000, stopping());
  }

  async #tick(): Promise<number> {
    try {
      await this.#follow();
      this.#warning = undefined;
    } catch (error) {
      const warning = `The routes of the namespace ${this.#site.name} cannot be followed: ${messageOf(error)}`;
      if (warning !== this.#warning && !isTransient(error)) this.#site.settings.logger.warn(warning, { error });
      this.#warning = warning;
    }
    return FOLLOW_EVERY;
  }

  async #follow(): Promise<void> {
    const routes = new Map((await this.#book.list()).map((route) => [route.name, route]));
    const outdated = [...this.#entries].filter(([name, { text }]) => text !== JSON.stringify(routes.get(name)));
    await Promise.all(outdated.map(([name]) => this.#end(name, CHANGE_GRACE)));
    for (const [name] of outdated) if (!routes.has(name)) await this.#book.forgetStatus(name);
    // One that cannot start holds up no other.
    const starts = await Promise.allSettled([...routes.values()].map((route) => this.#begin(route)));
    for (const [name, entry] of this.#entries) await this.#report(name, entry);
    if (performance.now() > this.#tidiedAt + 60_000) {
      await this.#relays.startForLeftovers();
      this.#tidiedAt = performance.now();
    }
    for (const start of starts) if (start.status === "rejected") throw start.reason;
  }

  /** A route is left to other servers if this one lacks its functions or its namespaces. */
  async #begin(stored: StoredRoute): Promise<void> {
    const { name, code, paused, to } = stored;
    const declared = this.#declared.find((one) => one.name === name && one.code === code);
    const namespaces = to.flatMap(({ namespace }) => namespace ?? []);
    if (paused || this.#entries.has(name) || (code !== undefined && !declared)) return;
    if (!namespaces.every((one) => this.#relays.namespaces.includes(one))) return;
    for (const namespace of namespaces) await this.#relays.start(namespace);
    const withCode = to.map((one, at) => {
      const own = declared?.to[at] as Record<string, unknown>;
      return { ...one, ...Object.fromEntries(one.functions?.map((key) => [key, own[key]]) ?? []) };
    });
    const running = new RunningRoute({ ...stored, to: withCode }, { site: this.#site, relays: this.#relays });
    this.#entries.set(name, { text: JSON.stringify(stored), running, reported: { at: -Infinity } });
  }

  async #end(name: string, grace: number): Promise<void> {
    const { running } = this.#entries.get(name)!;
    this.#entries.delete(name);
    await running.stop(grace);
    await this.#book.report(name, this.#id, running.takeCounts());
  }

  async #report(name: string, entry: Entry): Promise<void> {
    const [counts, { problem }] = [entry.running.takeCounts(), entry.running];
    const hasNews = Object.values(counts).some(Boolean) || problem !== entry.reported.problem;
    if (!hasNews && performance.now() < entry.reported.at + REPORT_EVERY) return;
    await this.#book.report(name, this.#id, counts, { problem });
    entry.reported = { at: performance.now(), problem };
  }
}
