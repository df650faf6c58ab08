import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "../test/support/ports.mjs";
import { startProxy } from "../test/support/proxy.mjs";
import { Actor } from "./cast.mjs";
import { Database } from "./database.mjs";
import { planFaults } from "./faults.mjs";
import { History } from "./history.mjs";
import { now, QUEUES, seeded, sleep } from "./rules.mjs";

const ROLES = ["producer", "producer", "worker", "worker", "worker", "server", "server"];
const MOST_WAITING = 1000;
const FAULTS_AT_ONCE = 3;
const LONGEST_STANDSTILL = 120_000;

/** A database and the processes on it. */
export class Campaign {
  history = new History();
  actors = [];
  #closers = [];
  #handedOver = new Map();
  #isClosed = false;

  /** `rest` is a producer's mean pause between writes. */
  static async start({ store, ownDisk, dist, seed, rest }) {
    const campaign = Object.assign(new Campaign(), { database: await Database.start(store, ownDisk, dist), seed });
    const { database, actors, history } = campaign;
    const servers = [];
    const branches = mkdtempSync(join(tmpdir(), "aftercommit-branches-"));
    campaign.#closers.push(() => rmSync(branches, { recursive: true }));
    for (const [at, role] of ROLES.entries()) {
      const onClose = (close) => campaign.#closers.push(close);
      const proxy = database.server && (await startProxy({ url: database.url, onClose }));
      const ports = {};
      for (const name of role === "server" ? ["http", "aws", "stomp", "amqp"] : []) ports[name] = await freePort();
      if (role === "server") servers.push(ports);
      const settings = { role, dist, branches, ports, rest, seed: seed + at, url: proxy?.url ?? database.url };
      actors.push(new Actor(role + at, settings, proxy, history));
    }
    const areReady = () => actors.every(({ isReady }) => isReady);
    await campaign.#until("the start", areReady);
    // Any sooner, and its first writes would find no server.
    actors.push(new Actor("outsider", { role: "outsider", servers, rest, seed }, undefined, history));
    await campaign.#until("the outsider's start", areReady);
    campaign.#closers.push(campaign.#keepPace());
    return campaign;
  }

  /** The faults are spread evenly over the jobs. */
  async strike(jobs, count, onProgress) {
    const { history, database, actors } = this;
    const underWay = new Map();
    for (const [at, fault] of planFaults(count, seeded(this.seed), database, actors.slice(0, -1)).entries()) {
      const { kind, target } = fault;
      const isDue = () => history.jobs >= (jobs * (at + 1)) / (count + 1);
      const isFree = () => !underWay.has(target) && target.isReady !== false && underWay.size < FAULTS_AT_ONCE;
      await this.#until(`fault ${at + 1}`, () => isDue() && isFree());
      history.count(`fault ${kind}`);
      underWay.set(
        target,
        fault.strike().then(() => underWay.delete(target)),
      );
      onProgress(at + 1, history.jobs);
    }
    await Promise.all(underWay.values());
    await this.#until("the last jobs", () => history.jobs >= jobs);
  }

  /** Lets the queues run empty, and completes the history. */
  async finish() {
    const { history, database, actors } = this;
    const { client } = database;
    for (const actor of actors) actor.order({ isOver: true });
    await this.#until("the schedule's end", () => client.schedules.remove("clock").then(() => true));
    const producers = actors.filter(({ settings }) => settings.role === "producer");
    await this.#until("the producers' end", () => producers.every(({ isFinished }) => isFinished));
    let quietSince = now();
    const isEmpty = async () => {
      history.stuck = await this.#waiting().catch(({ message }) => ({ "the store": message }));
      if (Object.keys(history.stuck).length > 0) quietSince = now();
      return now() - quietSince > 1500;
    };
    await this.#until("empty queues", isEmpty).catch(() => {});
    await Promise.all(actors.map((actor) => actor.kill()));
    if (client.hasTransactions) await this.#readTables();
    else
      history.effects = [...this.#handedOver].sort(([a], [b]) => Number(BigInt(a) - BigInt(b))).map(([, one]) => one);
  }

  async close() {
    this.#isClosed = true;
    await Promise.all(this.actors.map((actor) => actor.kill()));
    for (const close of this.#closers) await close();
    await this.database.destroy();
  }

  async #readTables() {
    const { history, database } = this;
    const column = async (sql) => (await database.query(sql)).map((row) => Object.values(row)[0]);
    history.effects = (await column("select text from effect order by id")).map((text) => JSON.parse(text));
    history.tables = {
      placed: new Set(await column("select id from placed")),
      version: Number(await column("select version from counter")),
      changes: Number(await column("select count(*) from aftercommit_change")),
    };
  }

  /** The queues that have unfinished jobs, with their counts. */
  async #waiting() {
    const { client } = this.database;
    const found = {};
    for (const queue of [...Object.keys(QUEUES), "effects", "inward.unroutable"]) {
      const { done, cancelled, ...open } = (await client.queues.summary(queue)).counts;
      if (Object.values(open).some(Boolean)) found[queue] = open;
    }
    return found;
  }

  /**
   * Retries dead jobs and starts a dead server as an operator would, holds the producers back while the workers are
   * behind, and on Redis collects the effects.
   */
  #keepPace() {
    const { client } = this.database;
    const step = async () => {
      for (let isMore = !client.hasTransactions; isMore; ) {
        const deliveries = await client.receive("effects", { max: 1000 });
        for (const { id, payload } of deliveries) this.#handedOver.set(id, payload);
        await Promise.all(deliveries.map((delivery) => delivery.ack()));
        isMore = deliveries.length === 1000;
      }
      const waiting = await this.#waiting();
      for (const queue of Object.keys(QUEUES).filter((name) => waiting[name]?.dead))
        this.history.count("dead, and retried", await client.jobs.retry({ queue }));
      const queues = Object.values(waiting);
      const isHeld = queues.flatMap(Object.values).reduce((sum, count) => sum + count, 0) >= MOST_WAITING;
      for (const actor of this.actors) actor.order({ isHeld });
    };
    const recover = async (error) => {
      this.history.add({ kind: "error", code: error.code, message: `as the operator: ${error.message}` });
      if (await this.database.revive()) this.history.count("revived");
    };
    const running = (async () => {
      for (; !this.#isClosed; await sleep(400)) await step().catch(recover);
    })();
    return () => running;
  }

  async #until(what, isTrue) {
    const deadline = now() + LONGEST_STANDSTILL;
    while (!(await Promise.resolve(isTrue()).catch(() => false))) {
      if (now() > deadline)
        throw new Error(`Nothing led to ${what}. Waiting: ${JSON.stringify(await this.#waiting())}`);
      await sleep(50);
    }
  }
}
