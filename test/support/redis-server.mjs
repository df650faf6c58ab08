import { rmSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { Redis } from "ioredis";
import { daemonFolder, startDaemon } from "./daemon.mjs";
import { freePort } from "./ports.mjs";
import { findProgram } from "./programs.mjs";

export const INSTALL_REDIS = "apt-get install redis-server";

const SLOTS = 16384;

/** A throwaway server on a free loopback port. `stop` kills it, as a crash would. */
export async function startRedis(settings = {}) {
  const folder = daemonFolder("redis");
  const port = await freePort();
  const all = { bind: "127.0.0.1", port, dir: folder, save: "", appendonly: "yes", appendfsync: "always", ...settings };
  const args = Object.entries(all).flatMap(([name, value]) => [`--${name}`, ...[value].flat().map(String)]);
  let stop;
  const server = {
    port,
    url: `redis://127.0.0.1:${port}`,
    async start() {
      const options = { cwd: folder, ready: /Ready to accept/, stopSignal: "SIGKILL" };
      stop = await startDaemon(findProgram("redis-server"), args, options);
    },
    stop: () => stop(),
    /** One command on a connection of its own. */
    async call(...command) {
      const redis = new Redis({
        host: "127.0.0.1",
        port,
        password: settings.requirepass,
        protocol: 2,
        retryStrategy: null,
      });
      try {
        return await redis.on("error", () => {}).call(...command);
      } finally {
        redis.disconnect();
      }
    },
    async destroy() {
      await stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await server.start();
  return server;
}

/** A node tells of no change in the cluster's state, so it is asked. */
async function until(isTrue) {
  while (!(await isTrue())) await setTimeout(50);
}

/** Three primaries with a third of the slots each, and a replica of the first if `withReplica`. */
export async function startCluster(settings = {}, { withReplica = false } = {}) {
  const nodes = [];
  for (let count = withReplica ? 4 : 3; count > 0; count--) {
    const busPort = await freePort();
    const node = await startRedis({ "cluster-enabled": "yes", "cluster-port": busPort, ...settings });
    nodes.push(Object.assign(node, { busPort, id: await node.call("cluster", "myid") }));
  }
  const primaries = nodes.slice(0, 3);
  const edge = (at) => Math.round((at * SLOTS) / 3);
  for (const [at, node] of nodes.entries()) {
    await node.call("cluster", "set-config-epoch", at + 1);
    if (at < 3) await node.call("cluster", "addslotsrange", edge(at), edge(at + 1) - 1);
  }
  for (const [at, node] of nodes.entries()) {
    for (const other of nodes.slice(0, at)) await node.call("cluster", "meet", "127.0.0.1", other.port, other.busPort);
  }
  for (const node of nodes) {
    await until(async () => (await node.call("cluster", "info")).includes("cluster_state:ok"));
  }
  const replica = nodes[3];
  if (replica) {
    await replica.call("cluster", "replicate", nodes[0].id);
    await until(async () => (await replica.call("info", "replication")).includes("master_link_status:up"));
    for (const node of primaries) await until(async () => (await node.call("cluster", "nodes")).includes("slave"));
  }
  return {
    nodes: primaries,
    replica,
    url: nodes[0].url,
    /** As `redis-cli --cluster reshard` does it, but a key at a time. `midway` runs while the slot is split. */
    async moveSlot(slot, from, to, midway) {
      const moveKey = async () => {
        const [key] = await from.call("cluster", "getkeysinslot", slot, 1);
        return key && from.call("migrate", "127.0.0.1", to.port, key, 0, 10_000);
      };
      await to.call("cluster", "setslot", slot, "importing", from.id);
      await from.call("cluster", "setslot", slot, "migrating", to.id);
      await moveKey();
      await midway?.();
      while (await moveKey());
      for (const node of new Set([to, from, ...primaries])) await node.call("cluster", "setslot", slot, "node", to.id);
    },
    destroy: () => Promise.all(nodes.map((node) => node.destroy())),
  };
}
