// One process of a campaign. Its history goes down a pipe, in writes that a kill cannot take back.
import { writeSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { MAX_LAG, now, QUEUES, seeded, sleep } from "./rules.mjs";

const settings = JSON.parse(process.argv[2]);
const load = (path) => import(pathToFileURL(`${settings.dist}/${path}.js`));
const control = { isHeld: false, isOver: false, skew: 0 };

function note(kind, fields) {
  const bytes = Buffer.from(`${JSON.stringify({ kind, at: now(), ...fields })}\n`);
  for (let written = 0; written < bytes.length; ) written += writeSync(3, bytes, written);
}

const noteError = (error) => note("error", { code: error?.code ?? error?.name, message: String(error?.message) });

async function persist(work) {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      noteError(error);
      await sleep(200);
    }
  }
}

const RealDate = Date;
globalThis.Date = new Proxy(RealDate, {
  construct: (_, args) => new RealDate(...(args.length > 0 ? args : [Date.now()])),
  get: (target, key) => (key === "now" ? () => RealDate.now() + control.skew : Reflect.get(target, key)),
});

process.on("disconnect", () => process.exit());
process.on("message", (orders) => {
  Object.assign(control, orders);
  if (!orders.sample) return;
  globalThis.gc();
  note("memory", process.memoryUsage());
});

async function openStore() {
  const [{ connect, defineQueue }, { openCache }, { default: encryption }] = await Promise.all(
    ["index", "cache/index", "plugins/encryption"].map(load),
  );
  const log = (message) => note("log", { message });
  const logger = { debug() {}, info() {}, warn: log, error: log };
  const plugins = [
    encryption({ keys: { one: Buffer.alloc(32).toString("base64") }, current: "one", queues: ["stepped"] }),
  ];
  const client = await persist(() => connect(settings.url, { timeout: "5s", logger, plugins }));
  const queues = Object.fromEntries(Object.entries(QUEUES).map(([name, policy]) => [name, defineQueue(name, policy)]));
  const caches = {
    shared: await persist(() => openCache(client, { namespace: "counter" })),
    tiered: await persist(() => openCache(client, { namespace: "counter", memory: true, maxLag: MAX_LAG })),
  };
  return { client, queues, caches, logger };
}

const { default: play } = await import(`./roles/${settings.role}.mjs`);
const tools = { ...settings, control, load, note, noteError, persist, random: seeded(settings.seed) };
await play({ ...tools, ...(settings.role !== "outsider" && (await openStore())) });
note("ready");
