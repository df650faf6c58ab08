import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startMysql } from "../test/support/mysql-server.mjs";
import { startCluster, startRedis } from "../test/support/redis-server.mjs";
import { median, queryOnce } from "./tools.mjs";

/** Runs each case in a process and a database of its own, taking the cases in turn within each round. */
export class Runner {
  constructor(serverUrl, rounds, only, baseline) {
    Object.assign(this, { serverUrl, rounds, only, baseline });
  }

  /** A case is `{ store, settings, steps }`, where `settings` are its own server's and a step is `[measure, options]`. Gives each case's medians. */
  async medians(cases, rounds = this.rounds) {
    const names = Object.keys(cases).filter((name) => new RegExp(this.only).test(name));
    const samples = new Map(names.map((name) => [name, []]));
    for (let round = 0; round < rounds; round++) {
      for (const name of round % 2 ? names.toReversed() : names) {
        const figures = await this.#run(cases[name]);
        console.error(`  ${name}: ${JSON.stringify(figures, (_, n) => (n?.toFixed ? +n.toFixed(2) : n))}`);
        samples.get(name).push(figures);
      }
    }
    const middle = (all) => Object.keys(all[0]).map((key) => [key, median(all.map((one) => one[key]))]);
    return Object.fromEntries([...samples].map(([name, all]) => [name, Object.fromEntries(middle(all))]));
  }

  async #run({ store, settings, steps }) {
    const folder = mkdtempSync(join(tmpdir(), "aftercommit-bench-"));
    const server = await { redis: startRedis, cluster: startCluster, mysql: startMysql }[store]?.(settings);
    try {
      const url = store === "sqlite" ? `sqlite:${join(folder, "bench.db")}` : await this.#freshDatabase(store, server);
      const figures = {};
      for (const [measure, options] of steps) Object.assign(figures, await inChild(measure, { ...options, url }));
      return figures;
    } finally {
      await server?.destroy();
      rmSync(folder, { recursive: true });
    }
  }

  async #freshDatabase(store, server) {
    if (store === "redis" || store === "cluster") return server.url;
    if (store === "mysql") return queryOnce(server.url, "create database bench").then(() => `${server.url}/bench`);
    for (const sql of ["drop database if exists bench with (force)", "create database bench", "checkpoint"]) {
      await queryOnce(this.serverUrl, sql);
    }
    return this.serverUrl.replace(/\w+$/, "bench");
  }
}

async function inChild(measure, options) {
  const child = fork(new URL("child.mjs", import.meta.url), [measure, JSON.stringify(options)]);
  let figures;
  child.on("message", (message) => {
    figures = message;
  });
  await once(child, "close");
  if (!figures) throw new Error(`The measure "${measure}" failed with ${JSON.stringify(options)}.`);
  return figures;
}
