import { atMost } from "../../async/timers.js";
import { CommitWatcher } from "../commit-watcher.js";
import type { SqlAccess } from "../sql-access.js";
import { syncOnlyError } from "../sql-transaction.js";
import type { Backend } from "../store.js";
import { sqlAccess } from "./access.js";
import { claim } from "./claim.js";
import type { Database } from "./database.js";
import { KeyMaker } from "./dedup.js";
import { diagnose } from "./diagnose.js";
import { enqueue } from "./enqueue.js";
import { join } from "./join.js";
import { keys } from "./keys.js";
import { usage } from "./limits.js";
import { migrate, schemaVersion } from "./migrate.js";
import { modify } from "./modify.js";
import { children, countParents, missing, parents } from "./parents.js";
import type { Pool } from "./pool.js";
import { forget, prune } from "./prune.js";
import { count, depth, find, ids, list, now, queueNames, stats } from "./read.js";
import { readIfChanged, readRecords, writeRecord } from "./records.js";
import { hold, ties } from "./relay.js";
import { renew } from "./renew.js";
import { resolve } from "./resolve.js";
import { settle, settleAll } from "./settle.js";
import { sweep } from "./sweep.js";
import { MysqlTransaction } from "./transaction.js";
import { Wakeups } from "./wakeups.js";

const CLOSE_STEP = 500;

export class MysqlBackend implements Backend {
  readonly singleWriter = false;
  readonly hasTransactions = true;
  readonly sql: SqlAccess;
  readonly #db: Database;
  readonly #forUsers: Pool;
  readonly #wakeups: Wakeups;
  readonly #commits: CommitWatcher;
  readonly #keyMaker: KeyMaker;

  constructor(db: Database, forUsers: Pool) {
    this.#db = db;
    this.sql = sqlAccess(db);
    this.#forUsers = forUsers;
    this.#wakeups = new Wakeups(db);
    this.#keyMaker = new KeyMaker(db);
    db.onCommit = this.signal;
    // A caller's transaction is known by one of its jobs, which shows once it has committed.
    this.#commits = new CommitWatcher(this.signal, async (ids) => {
      const unseen = new Set(await missing(db, ids));
      return ids.filter((id) => !unseen.has(id)).map((id) => [id, true]);
    });
  }

  schemaVersion: Backend["schemaVersion"] = () => schemaVersion(this.#db);
  migrate: Backend["migrate"] = () => migrate(this.#db);
  claim: Backend["claim"] = (request) => this.#db.write((step) => claim(step, request));
  renew: Backend["renew"] = (renewals) => this.#db.write((step) => renew(step, renewals));
  settle: Backend["settle"] = (settlements) => settle(this.#db, settlements);
  sweep: Backend["sweep"] = (request) => sweep(this.#db, request);
  resolve: Backend["resolve"] = (limit) => resolve(this.#db, limit);
  prune: Backend["prune"] = (rules, limit) => this.#db.write((step) => prune(step, rules, limit));
  modify: Backend["modify"] = (...change) => this.#db.write((step) => modify(step, ...change));
  hold: Backend["hold"] = (ids, holder) => this.#db.write((step) => hold(step, ids, holder));
  forget: Backend["forget"] = (queue, tenant, limit) => this.#db.write((step) => forget(step, queue, tenant, limit));
  find: Backend["find"] = (ids, detail) => find(this.#db, ids, detail);
  parents: Backend["parents"] = (id, skip, limit) => parents(this.#db, id, skip, limit);
  children: Backend["children"] = (id, limit) => children(this.#db, id, limit);
  countParents: Backend["countParents"] = (ids) => countParents(this.#db, ids);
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
  writeRecord: Backend["writeRecord"] = (write) =>
    this.#keyMaker.prepare(write.jobs ?? []).then(() => writeRecord(this.#db, write));
  signal: Backend["signal"] = (hint) => this.#wakeups.signal(hint);
  wakeups: Backend["wakeups"] = () => this.#wakeups.state;
  diagnose: Backend["diagnose"] = () => diagnose(this.#db);

  readIfChanged: Backend["readIfChanged"] = async (kind, name, known, tx) => {
    if (tx !== undefined) await join(this.#db, tx, async () => {});
    return readIfChanged(this.#db, kind, name, known);
  };

  missing: Backend["missing"] = async (ids, tx) =>
    tx === undefined ? missing(this.#db, ids) : (await join(this.#db, tx, (step) => missing(this.#db, ids, step)))[0];

  enqueue: Backend["enqueue"] = async (jobs, tx) => {
    const db = this.#db;
    await this.#keyMaker.prepare(jobs);
    if (tx === undefined) return db.write((step) => enqueue(step, jobs));
    if (tx instanceof MysqlTransaction && jobs.some((job) => job.dedup)) {
      return tx.withLockLimit(() => tx.join(db, (step) => enqueue(step, jobs)));
    }
    const [results, hints] = await join(db, tx, (step) => enqueue(step, jobs));
    const created = results.find(({ outcome }) => outcome === "created");
    if (created && db.settings.wakeups) this.#commits.watch(created.id, hints);
    return results;
  };

  enqueueSync(): never {
    throw syncOnlyError();
  }

  settleIn: Backend["settleIn"] = async (tx, settlements) => {
    const own = tx as MysqlTransaction;
    await own.limitIdleTime();
    return own.join(this.#db, (step) => settleAll(step, settlements));
  };

  /** A failed statement always undoes only itself here. */
  transaction: Backend["transaction"] = (run) =>
    this.#forUsers.use(async (connection) => {
      const tx = new MysqlTransaction(this.#db, connection);
      const result = await tx.complete(run);
      tx.hints.take().forEach(this.signal);
      return result;
    });

  listen: Backend["listen"] = (listener) => {
    this.#wakeups.deliver = listener;
    this.#wakeups.listen();
  };

  async close(): Promise<void> {
    await atMost(
      CLOSE_STEP,
      this.#commits.close().then(() => this.#wakeups.stop()),
    );
    void this.#wakeups.stop();
    this.#forUsers.close();
    this.#db.close();
  }
}
