import { hash, randomUUID } from "node:crypto";
import type { Client } from "../client/client.js";
import type { Shelf } from "../client/shelf.js";
import { AftercommitError } from "../model/errors.js";
import { describe } from "../model/options.js";
import { CODED, type Definition } from "./definition.js";
import type { RouteDestination } from "./options.js";

export interface StoredRoute extends Definition {
  /** `functions` names the options that a configuration gives as code. */
  to: (RouteDestination & { functions?: string[] })[];
  paused: boolean;
  /** A server has stored it from its configuration. */
  isConfigured: boolean;
  /** Random. It keeps this route's message ids apart from those of another store's. */
  salt: string;
}

export type Counts = Record<"routed" | "unroutable" | "looping", number>;

export interface Status {
  counts: Counts;
  /** Those that run it, by id. An entry counts until its time. */
  servers: Record<string, { until: number; problem?: string | undefined }>;
}

export const NO_COUNTS: Counts = { routed: 0, unroutable: 0, looping: 0 };
export const REPORT_EVERY = 20_000;

/** The routes of one store. They are one value, so that a server follows them with one lookup. */
export class RouteBook {
  readonly #routes: Shelf<StoredRoute[]>;
  readonly #statuses: Shelf<Status>;

  constructor(client: Client) {
    this.#routes = client.shelf("routes");
    this.#statuses = client.shelf("route-status");
  }

  async list(): Promise<StoredRoute[]> {
    return (await this.#routes.get("all")) ?? [];
  }

  /** A pause outlasts it. `configured` names all routes of the configuration that it comes from. */
  async save(definition: Definition, configured?: string[]): Promise<void> {
    const { name, from } = definition;
    await this.#routes.update("all", (all = []) => {
      const rival = all.find((one) => one.name !== name && one.from === from);
      const isRenamed = rival?.isConfigured && configured && !configured.includes(rival.name);
      if (rival && !isRenamed) {
        const message = `The route ${describe(rival.name)} has this source already, and each would get only some messages. Add the destinations there, or use its name to replace it.`;
        throw new AftercommitError("INVALID_OPTION", message, { field: "from" });
      }
      const { paused = false, salt = randomUUID() } = all.find((one) => one.name === name) ?? rival ?? {};
      const stored = { ...definition, to: definition.to.map(withoutCode), paused, salt, isConfigured: !!configured };
      return [...all.filter((one) => one.name !== name && one !== rival), stored].sort((a, b) =>
        a.name < b.name ? -1 : 1,
      );
    });
  }

  /** False if there is no such route, here and for `remove`. */
  async setPaused(name: string, paused: boolean): Promise<boolean> {
    const change = (one: StoredRoute): StoredRoute => (one.name === name ? { ...one, paused } : one);
    return (await this.#routes.update("all", (all = []) => all.map(change))).some((one) => one.name === name);
  }

  async remove(name: string): Promise<boolean> {
    let wasThere = false;
    await this.#routes.update("all", (all = []) => {
      wasThere = all.some((one) => one.name === name);
      return all.filter((one) => one.name !== name);
    });
    await this.forgetStatus(name);
    return wasThere;
  }

  forgetStatus(name: string): Promise<void> {
    return this.#statuses.set(name, undefined);
  }

  async status(name: string): Promise<Status> {
    return current(await this.#statuses.get(name));
  }

  /** Adds to its counts. A server that no longer runs it gives no `state`. */
  async report(name: string, server: string, added: Counts, state?: { problem: string | undefined }): Promise<void> {
    await this.#statuses.update(name, (stored) => {
      const { counts, servers } = current(stored);
      for (const key of Object.keys(counts) as (keyof Counts)[]) counts[key] += added[key];
      if (state) servers[server] = { ...state, until: Date.now() + 3 * REPORT_EVERY };
      else delete servers[server];
      return { counts, servers };
    });
  }
}

/** It names a message on its way to one destination, and is the same each time. */
export function keyOf({ salt }: StoredRoute, ...parts: string[]): string {
  return hash("sha256", JSON.stringify([salt, ...parts]), "base64url").slice(0, 32);
}

function current({ counts, servers }: Status = { counts: NO_COUNTS, servers: {} }): Status {
  const live = Object.entries(servers).filter(([, { until }]) => until > Date.now());
  return { counts: { ...counts }, servers: Object.fromEntries(live) };
}

function withoutCode(destination: RouteDestination): StoredRoute["to"][number] {
  const functions = CODED.filter((key) => typeof destination[key] === "function");
  const left = Object.fromEntries(functions.map((key) => [key, undefined]));
  return functions.length > 0 ? { ...destination, ...left, functions } : destination;
}
