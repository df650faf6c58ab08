import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test as base, expect, inject } from "vitest";
import { missing } from "./programs.mjs";
import { SERVERS } from "./servers.mjs";
import { TestStore } from "./store.mjs";

export { deferred } from "../../dist/async/deferred.js";
export { expect };

/** `store` is of the project's kind, and `client` is connected to it with a clock that `store.advance` moves. */
export const test = base.extend({
  folder: async ({ task: _ }, use) => {
    const folder = mkdtempSync(join(tmpdir(), "aftercommit-test-"));
    await use(folder);
    rmSync(folder, { recursive: true, force: true });
  },
  /** Makes another store of a kind, on the shared server or the one at `url`. One `onOwnServer` has a `server`. */
  newStore: async ({ folder, skip }, use) => {
    const [stores, servers] = [[], []];
    const need = (kind) =>
      SERVERS[kind]?.find && !SERVERS[kind].find() && missing(skip, SERVERS[kind].name, SERVERS[kind].install);
    const newStore = async (kind, url = inject("urls")[kind]) => {
      need(kind);
      stores.push(new TestStore(kind, join(folder, stores.length > 0 ? `${stores.length}.db` : "store.db"), url));
      return stores.at(-1).create();
    };
    newStore.onOwnServer = async (kind, ...settings) => {
      need(kind);
      servers.push(await SERVERS[kind].start(...settings));
      return Object.assign(await newStore(kind, servers.at(-1).url), { server: servers.at(-1) });
    };
    await use(newStore);
    for (const store of stores.reverse()) await store.close();
    await Promise.all(servers.map((server) => server.destroy()));
  },
  store: async ({ newStore }, use) => use(await newStore(inject("store"))),
  client: async ({ store }, use) => use(await store.connect({ clock: store.clock })),
});

/** For what needs a transaction or the tables, which Redis has not. */
export const sqlTest = test.skipIf(["redis", "cluster"].includes(inject("store")));

/** Resolves to the client's next `count` events of one name. */
export function events(client, name, count = 1) {
  const seen = [];
  return new Promise((resolve) => {
    const off = client.on(name, (event) => {
      if (seen.push(event) < count) return;
      off();
      resolve(seen);
    });
  });
}

export const next = async (client, name) => (await events(client, name))[0];

/** Resolves to the signal's reason. */
export function aborted(signal) {
  return new Promise((resolve) => {
    if (signal.aborted) resolve(signal.reason);
    signal.addEventListener("abort", () => resolve(signal.reason));
  });
}

export const forever = () => new Promise(() => {});

export const range = (count) => Array.from({ length: count }, (_, index) => index);

export const bulk = (count, options) => range(count).map((payload) => ({ payload, ...options }));

export const NO_JOBS = { scheduled: 0, blocked: 0, ready: 0, running: 0, done: 0, dead: 0, cancelled: 0 };

/** Waits until the queue has these counts, and no job in any other state. */
export async function untilStats(client, queue, counts) {
  await expect.poll(() => client.stats(queue)).toEqual({ ...NO_JOBS, ...counts });
}

/** What the call throws or rejects with. */
export async function errorOf(call) {
  try {
    await (typeof call === "function" ? call() : call);
  } catch (error) {
    return error;
  }
  throw new Error("It did not fail.");
}

/** Park and Miller's generator. */
export function seeded(seed) {
  let state = seed;
  return (below) => {
    state = (state * 48_271) % (2 ** 31 - 1);
    return state % below;
  };
}

export const payloads = (jobs) => jobs.map((job) => job.payload);

/** Receives whatever can start now, acknowledges it, and gives the payloads. */
export async function take(client, queue, options) {
  const deliveries = await client.receive(queue, { max: 1000, ...options });
  await Promise.all(deliveries.map((delivery) => delivery.ack()));
  return payloads(deliveries);
}

/** Counts the calls of `run` that are under way, in `now` and at `most`. */
export function gauge() {
  const counts = {
    now: 0,
    most: 0,
    async run(work, weight = 1) {
      counts.now += weight;
      counts.most = Math.max(counts.most, counts.now);
      try {
        return await work();
      } finally {
        counts.now -= weight;
      }
    },
  };
  return counts;
}
