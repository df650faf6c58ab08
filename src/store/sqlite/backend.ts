import type { Eventually } from "../../async/eventually.js";
import { AftercommitError } from "../../model/errors.js";
import type { EnqueueResult, Stats, Transaction, TransactionLike } from "../../model/job.js";
import { hintsFor, wakeupFinding } from "../hints.js";
import type { SqlAccess } from "../sql-access.js";
import { SqlTransaction } from "../sql-transaction.js";
import type * as store from "../store.js";
import { sqlAccess } from "./access.js";
import { claim } from "./claim.js";
import type { Database, Step } from "./database.js";
import { enqueue } from "./enqueue.js";
import { assertJoinable, enqueueThrough, missingThrough } from "./join.js";
import { keys } from "./keys.js";
import { usage } from "./limits.js";
import { migrate, schemaVersion } from "./migrate.js";
import { modify } from "./modify.js";
import { children, countParents, missingSteps, parents } from "./parents.js";
import { forget, prune } from "./prune.js";
import { count, depth, find, ids, list, queueNames, stats } from "./read.js";
import { readRecords, readUpdate, writeRecord } from "./records.js";
import { hold, ties } from "./relay.js";
import { renew } from "./renew.js";
import { resolve } from "./resolve.js";
import { settle } from "./settle.js";
import { runSteps } from "./steps.js";
import { sweep } from "./sweep.js";
import { transact, within } from "./transaction.js";
import { Watcher } from "./watcher.js";

export class SqliteBackend implements store.Backend {
  readonly singleWriter = true;
  readonly hasTransactions = true;
  readonly sql: SqlAccess;
  readonly #db: Database;
  /** Undefined if no other connection can open the database. */
  readonly #path: string | undefined;
  readonly #cleanUp: () => void;
  #watcher: Watcher | undefined;
  #deliver = (_hint: store.Hint): void => {};

  constructor(db: Database, path: string | undefined, cleanUp: () => void) {
    this.#db = db;
    this.sql = sqlAccess(db);
    this.#path = path;
    this.#cleanUp = cleanUp;
  }

  schemaVersion = (): Promise<store.SchemaVersion> => this.#db.read(schemaVersion);
  migrate = (): Promise<void> => migrate(this.#db);
  claim: store.Backend["claim"] = (request) => this.#db.write((step) => claim(step, request));
  renew: store.Backend["renew"] = (renewals) => this.#db.write((step) => renew(step, renewals));
  sweep: store.Backend["sweep"] = (request) => sweep(this.#db, request);
  prune: store.Backend["prune"] = (rules, limit) => prune(this.#db, rules, limit);
  modify: store.Backend["modify"] = (...change) => this.#db.write((step) => modify(step, ...change));
  hold: store.Backend["hold"] = (ids, holder) => this.#db.write((step) => hold(step, ids, holder));
  ties: store.Backend["ties"] = (ids) => this.#db.read((step) => ties(step, ids));
  forget: store.Backend["forget"] = (queue, tenant, limit) =>
    this.#db.write((step) => forget(step, queue, tenant, limit));
  find: store.Backend["find"] = (ids, detail) => this.#db.read((step) => find(step, ids, detail));
  parents: store.Backend["parents"] = (id, skip, limit) => this.#db.read((step) => parents(step, id, skip, limit));
  children: store.Backend["children"] = (id, limit) => this.#db.read((step) => children(step, id, limit));
  countParents: store.Backend["countParents"] = (ids) => this.#db.read((step) => countParents(step, ids));
  list: store.Backend["list"] = (request) => this.#db.read((step) => list(step, request));
  ids: store.Backend["ids"] = (request) => this.#db.read((step) => ids(step, request));
  stats = (queue: string): Promise<Stats> => this.#db.read((step) => stats(step, queue));
  count: store.Backend["count"] = (...request) => this.#db.read((step) => count(step, ...request));
  depth = (queue: string): Promise<store.Depth[]> => this.#db.read((step) => depth(step, queue));
  queueNames = (): Promise<string[]> => this.#db.read(queueNames);
  keys: store.Backend["keys"] = (queue, from, limit) => this.#db.read((step) => keys(step, queue, from, limit));
  usage: store.Backend["usage"] = (queue, tenant, per) => this.#db.read((step) => usage(step, queue, tenant, per));
  now = (): Promise<number> => this.#db.read((step) => step.now);
  readRecords: store.Backend["readRecords"] = (kind, name) => this.#db.read((step) => readRecords(step, kind, name));
  readIfChanged: store.Backend["readIfChanged"] = (kind, name, known, tx) => {
    const read = (step: Step): store.RecordUpdate => readUpdate(step, kind, name, known);
    if (tx === undefined) return this.#db.read(read);
    if (SqlTransaction.ownedBy(this.#db, tx)) tx.assertOpen();
    else assertJoinable(this.#db, tx);
    return this.#db.readNow(read);
  };
  signal = (hint: store.Hint): void => this.#deliver(hint);

  async enqueue(jobs: store.NewJob[], tx?: TransactionLike): Promise<EnqueueResult[]> {
    if (tx !== undefined) return this.#enqueueIn(jobs, tx);
    const results = await this.#db.write((step) => enqueue(step, jobs));
    hintsFor(jobs).forEach(this.signal);
    return results;
  }

  enqueueSync(jobs: store.NewJob[], tx: TransactionLike): EnqueueResult[] {
    const results = this.#enqueueIn(jobs, tx);
    if (Array.isArray(results)) return results;
    results.catch(() => {});
    const message = "enqueueSync needs a tx whose query is synchronous. Roll this transaction back, and use enqueue.";
    throw new AftercommitError("INVALID_TRANSACTION", message, { field: "tx" });
  }

  missing(ids: string[], tx?: TransactionLike): Eventually<string[]> {
    const read = ({ sql, names }: Step): string[] => runSteps(sql, missingSteps(names, ids));
    if (tx === undefined) return this.#db.read(read);
    return SqlTransaction.ownedBy(this.#db, tx) ? within(this.#db, tx, read) : missingThrough(this.#db, ids, tx);
  }

  async resolve(limit: number): Promise<boolean> {
    const { more, hints } = await resolve(this.#db, limit);
    hints.forEach(this.signal);
    return more;
  }

  async settle(settlements: store.Settlement[]): Promise<string[]> {
    const { refused, hints } = await this.#db.write((step) => settle(step, settlements));
    hints.forEach(this.signal);
    return refused;
  }

  async settleIn(tx: Transaction, settlements: store.Settlement[]): Promise<boolean> {
    const own = tx as SqlTransaction;
    const { refused, hints } = within(this.#db, own, (step) => settle(step, settlements));
    own.hints.add(...hints);
    return refused.length === 0;
  }

  async writeRecord(write: store.RecordWrite): Promise<boolean> {
    const written = await this.#db.write((step) => writeRecord(step, write));
    if (written) hintsFor(write.jobs ?? []).forEach(this.signal);
    return written;
  }

  async transaction<Result>(run: (tx: Transaction) => Promise<Result>): Promise<Result> {
    const [result, tx] = await transact(this.#db, run);
    tx.hints.take().forEach(this.signal);
    return result;
  }

  listen(listener: (hint: store.Hint) => void): void {
    this.#deliver = listener;
    if (this.#path === undefined || !this.#db.settings.wakeups) return;
    this.#watcher ??= new Watcher(this.#db, this.#path, () => this.#deliver({ kind: "unknown" }));
  }

  wakeups(): store.WakeupState {
    return this.#watcher?.state ?? (this.#db.settings.wakeups ? "on" : "off");
  }

  async diagnose(): Promise<store.Finding[]> {
    const [row] = await this.#db.read(({ sql }) => sql.query("select sqlite_version() as version"));
    this.listen(this.#deliver);
    return [
      { check: "connection", status: "ok", message: `SQLite ${row!.version} at ${this.#db.name}.` },
      wakeupFinding(this.wakeups(), {
        on: "Workers watch the write-ahead log.",
        degraded: "The write-ahead log cannot be watched.",
      }),
      await this.#db
        .write(() => {})
        .then(
          (): store.Finding => ({ check: "old transactions", status: "ok", message: "None holds the write lock." }),
          (error: Error): store.Finding => ({ check: "old transactions", status: "warning", message: error.message }),
        ),
    ];
  }

  async close(): Promise<void> {
    await this.#watcher?.stop();
    this.#db.close();
    this.#cleanUp();
  }

  #enqueueIn(jobs: store.NewJob[], tx: TransactionLike): Eventually<EnqueueResult[]> {
    if (!SqlTransaction.ownedBy(this.#db, tx)) return enqueueThrough(this.#db, jobs, tx);
    tx.hints.add(...hintsFor(jobs));
    return within(this.#db, tx, (step) => enqueue(step, jobs));
  }
}
