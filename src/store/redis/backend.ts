import { atMost, nextTurn } from "../../async/timers.js";
import { AftercommitError } from "../../model/errors.js";
import { HintSet, wakeupFinding } from "../hints.js";
import type { Backend, Hint, Partitions } from "../store.js";
import { children } from "./children.js";
import { claim } from "./claim.js";
import type { Database, Message } from "./database.js";
import { diagnose } from "./diagnose.js";
import { enqueue } from "./enqueue.js";
import { Families } from "./family.js";
import { Listener } from "./listener.js";
import { modify } from "./modify.js";
import { forget, prune } from "./prune.js";
import { count, depth, find, ids, keys, list, missing, now, queueNames, stats, usage } from "./read.js";
import { readIfChanged, readRecords, writeRecord } from "./records.js";
import { hold, ties } from "./relay.js";
import { renew } from "./renew.js";
import { Tasks } from "./resolve.js";
import { migrate, readSchema } from "./schema.js";
import { settle } from "./settle.js";
import { Sweeper } from "./sweep.js";

const CLOSE_STEP = 500;

function refuseTransaction(): never {
  throw new AftercommitError(
    "INVALID_TRANSACTION",
    'Redis cannot join a SQL transaction. Enqueue in that transaction on a SQL store, and let a relay move the jobs to Redis: see "aftercommit relay" and docs/relay.md.',
    { field: "tx" },
  );
}

export class RedisBackend implements Backend {
  readonly singleWriter = false;
  readonly hasTransactions = false;
  readonly partitions: Partitions | undefined;
  readonly redis: Database;
  readonly #db: Database;
  readonly #families: Families;
  readonly #tasks: Tasks;
  readonly #sweeper: Sweeper;
  readonly #signals = new HintSet();
  #publishing: Promise<void> | undefined;
  #listener: Listener | undefined;

  constructor(db: Database) {
    this.#db = db;
    this.redis = db;
    this.#families = new Families(db);
    this.#tasks = new Tasks(db, this.#families);
    this.#sweeper = new Sweeper(db);
    this.partitions = db.partitions.all.length > 1 ? db.partitions : undefined;
  }

  schemaVersion: Backend["schemaVersion"] = async () => (await readSchema(this.#db)).version;
  migrate: Backend["migrate"] = () => migrate(this.#db);
  enqueue: Backend["enqueue"] = async (jobs, tx) => (tx === undefined ? enqueue(this.#db, jobs) : refuseTransaction());
  enqueueSync: Backend["enqueueSync"] = refuseTransaction;
  transaction: Backend["transaction"] = async () => refuseTransaction();
  settleIn: Backend["settleIn"] = async () => refuseTransaction();
  claim: Backend["claim"] = (request) => claim(this.#db, request);
  renew: Backend["renew"] = (renewals) => renew(this.#db, renewals);
  settle: Backend["settle"] = (settlements) => settle(this.#db, settlements);
  sweep: Backend["sweep"] = (request) => this.#sweeper.sweep(request, this.#tasks.isBusy);
  resolve: Backend["resolve"] = (limit, takesOver = false) => this.#tasks.resolve(limit, takesOver);
  prune: Backend["prune"] = (rules, limit) => prune(this.#db, rules, limit);
  modify: Backend["modify"] = (...change) => modify(this.#db, ...change);
  hold: Backend["hold"] = (ids, holder) => hold(this.#db, ids, holder);
  forget: Backend["forget"] = (queue, tenant, limit) => forget(this.#db, queue, tenant, limit);
  find: Backend["find"] = (ids, detail) => find(this.#db, ids, detail);
  missing: Backend["missing"] = async (ids, tx) => (tx === undefined ? missing(this.#db, ids) : refuseTransaction());
  parents: Backend["parents"] = (id, skip, limit) => this.#families.parents(id, skip, limit);
  children: Backend["children"] = (id, limit) => children(this.#db, id, limit);
  countParents: Backend["countParents"] = (ids) => this.#families.countParents(ids);
  ties: Backend["ties"] = (ids) => ties(this.#db, ids);
  list: Backend["list"] = (request) => list(this.#db, request);
  ids: Backend["ids"] = (request) => ids(this.#db, request);
  stats: Backend["stats"] = (queue) => stats(this.#db, queue);
  count: Backend["count"] = (...request) => count(this.#db, ...request);
  depth: Backend["depth"] = (queue) => depth(this.#db, queue);
  queueNames: Backend["queueNames"] = () => queueNames(this.#db);
  keys: Backend["keys"] = (queue, from, limit) => keys(this.#db, queue, from, limit);
  usage: Backend["usage"] = (queue, tenant, per) => usage(this.#db, queue, tenant, per);
  now: Backend["now"] = () => now(this.#db);
  readRecords: Backend["readRecords"] = (kind, name) => readRecords(this.#db, kind, name);
  readIfChanged: Backend["readIfChanged"] = async (kind, name, known, tx) =>
    tx === undefined ? readIfChanged(this.#db, kind, name, known) : refuseTransaction();
  writeRecord: Backend["writeRecord"] = (write) => writeRecord(this.#db, write);
  wakeups: Backend["wakeups"] = () => this.#listener?.state ?? (this.#db.settings.wakeups ? "on" : "off");

  listen(listener: (hint: Hint) => void): void {
    this.#db.onHint = (hint) => listener(hint);
    if (this.#db.settings.wakeups) this.#listener ??= new Listener(this.#db);
  }

  signal = (hint: Hint): void => {
    this.#db.onHint(hint);
    if (!this.#db.settings.wakeups) return;
    this.#signals.add(hint);
    this.#publishing ??= this.#publish();
  };

  diagnose: Backend["diagnose"] = async () => {
    const findings = await diagnose(this.#db);
    this.listen(this.#db.onHint);
    await this.#listener?.tested;
    return [
      ...findings,
      wakeupFinding(this.wakeups(), {
        on: "Subscribed.",
        degraded: "The subscription failed: the user may lack the right to its channel.",
      }),
    ];
  };

  async close(): Promise<void> {
    if (this.#publishing) await atMost(CLOSE_STEP, this.#publishing);
    this.#listener?.stop();
    this.#db.close();
  }

  async #publish(): Promise<void> {
    for (await nextTurn(); this.#signals.size > 0; ) {
      const message: Message = { from: this.#db.sender, hints: this.#signals.take() };
      // Polling stands in for a hint that is lost.
      await this.#db.command("publish", this.#db.channel, JSON.stringify(message)).catch(() => {});
    }
    this.#publishing = undefined;
  }
}
