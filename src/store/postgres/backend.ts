import { atMost } from "../../async/timers.js";
import { AftercommitError } from "../../model/errors.js";
import type { Row, Stats, Transaction, TransactionLike } from "../../model/job.js";
import { hintsFor } from "../hints.js";
import { rowsOf } from "../sql-rows.js";
import { abortedError, asQueryable, finishedError, otherStoreError, SqlTransaction } from "../sql-transaction.js";
import type * as store from "../store.js";
import { Bookmarks } from "./bookmarks.js";
import { claim } from "./claim.js";
import { CommitWatcher } from "./commit-watcher.js";
import type { Database } from "./database.js";
import { diagnose, oldTransaction, wakeupFinding } from "./diagnose.js";
import { enqueuedIds, enqueueStatement } from "./enqueue.js";
import { isInFailedTransaction } from "./errors.js";
import { finishStatement, isAccepted } from "./finish.js";
import { Listener } from "./listener.js";
import { migrate, schemaVersion } from "./migrate.js";
import { modify } from "./modify.js";
import { Notifier } from "./notifier.js";
import { prune } from "./prune.js";
import { find, ids, list, queueNames, stats } from "./read.js";
import { readRecords, writeRecord } from "./records.js";
import { renew } from "./renew.js";
import { refusedIds, settleStatement } from "./settle.js";
import { sweep } from "./sweep.js";
import { PostgresTransaction } from "./transaction.js";
import { Transactor } from "./transactor.js";

const CLOSE_STEP = 500;
const BLOAT_CHECK_EVERY = 60_000;

export class PostgresBackend implements store.Backend {
  readonly singleWriter = false;
  readonly #db: Database;
  readonly #endPool: () => Promise<void>;
  readonly #notifier: Notifier;
  readonly #transactor: Transactor;
  readonly #commits: CommitWatcher;
  readonly #bookmarks = new Bookmarks((queue) => {
    this.#deliver({ kind: "ready", queue });
    this.#warnOfBloat();
  });
  #listener: Listener | undefined;
  #deliver = (_hint: store.Hint): void => {};
  #nextBloatCheck = 0;

  constructor(db: Database, endPool: () => Promise<void>) {
    this.#db = db;
    this.#endPool = endPool;
    this.#notifier = new Notifier(db);
    this.#transactor = new Transactor(db);
    this.#commits = new CommitWatcher(db, this.signal);
  }

  schemaVersion = (): Promise<store.SchemaVersion> => schemaVersion(this.#db.names, this.#db.read.bind(this.#db));
  migrate = (): Promise<void> => migrate(this.#db);
  claim: store.Backend["claim"] = (request) => claim(this.#db, this.#bookmarks, request);
  renew: store.Backend["renew"] = (renewals) => renew(this.#db, renewals);
  sweep: store.Backend["sweep"] = (request) => sweep(this.#db, request);
  prune: store.Backend["prune"] = (rules, limit) => prune(this.#db, rules, limit);
  modify: store.Backend["modify"] = (action, ids, states) => modify(this.#db, action, ids, states);
  find: store.Backend["find"] = (ids, detail) => find(this.#db, ids, detail);
  list: store.Backend["list"] = (request) => list(this.#db, request);
  ids: store.Backend["ids"] = (request) => ids(this.#db, request);
  stats = (queue: string): Promise<Stats> => stats(this.#db, queue);
  queueNames = (): Promise<string[]> => queueNames(this.#db);
  readRecords: store.Backend["readRecords"] = (kind, name) => readRecords(this.#db, kind, name);
  writeRecord: store.Backend["writeRecord"] = (write) => writeRecord(this.#db, write);

  async enqueue(jobs: store.NewJob[], tx?: TransactionLike): Promise<string[]> {
    const hints = hintsFor(jobs);
    if (tx === undefined) {
      const rows = await this.#notifier.after(hints, (message) =>
        this.#db.write(...enqueueStatement(this.#db, jobs, message)),
      );
      hints.forEach(this.#deliver);
      return enqueuedIds(rows);
    }
    const statement = enqueueStatement(this.#db, jobs);
    if (SqlTransaction.ownedBy(this.#db, tx)) {
      tx.hints.add(...hints);
      return enqueuedIds(await (tx as PostgresTransaction).run(...statement));
    }
    if (tx instanceof SqlTransaction && !(tx instanceof PostgresTransaction)) throw otherStoreError(this.#db.name);
    const queryable = asQueryable(tx) as ReturnType<typeof asQueryable> & { getTransactionStatus?(): unknown };
    if (queryable.getTransactionStatus?.() === "I") throw finishedError();
    let rows: Row[];
    try {
      rows = rowsOf(await queryable.query(...statement));
    } catch (error) {
      throw isInFailedTransaction(error) ? abortedError() : error;
    }
    if (this.#db.settings.wakeups) this.#commits.watch(String(rows[0]!.xact), hints);
    return enqueuedIds(rows);
  }

  enqueueSync(): never {
    throw new AftercommitError("INVALID_TRANSACTION", "enqueueSync works on SQLite only. Use enqueue.", {
      field: "tx",
    });
  }

  async settle(settlements: store.Settlement[]): Promise<string[]> {
    const finish = finishStatement(this.#db, settlements);
    if (finish && (await isAccepted(this.#db.write(finish)))) return [];
    if (settlements.some((one) => one.followUp)) {
      return this.#db.use(async (connection) => {
        const tx = new PostgresTransaction(this.#db, connection);
        await tx.run("begin");
        return this.#committed([await tx.complete(() => this.#settleIn(tx, settlements)), tx]);
      });
    }
    return refusedIds(await this.#db.write(...settleStatement(this.#db, settlements, false)));
  }

  async settleIn(tx: Transaction, settlement: store.Settlement): Promise<boolean> {
    const own = tx as PostgresTransaction;
    const finish = finishStatement(this.#db, [settlement]);
    return finish ? isAccepted(own.commit(finish)) : (await this.#settleIn(own, [settlement])).length === 0;
  }

  async transaction<Result>(run: (tx: Transaction) => Promise<Result>, surviveErrors = false): Promise<Result> {
    return this.#committed(await this.#transactor.run(run, surviveErrors));
  }

  listen(listener: (hint: store.Hint) => void): void {
    this.#deliver = listener;
    this.#listener ??= new Listener(this.#db, this.#notifier, (hint) => this.#deliver(hint));
  }

  signal = (hint: store.Hint): void => {
    this.#deliver(hint);
    this.#notifier.add(hint);
  };

  wakeups(): store.WakeupState {
    return this.#listener?.state ?? (this.#db.settings.wakeups ? "on" : "off");
  }

  async diagnose(): Promise<store.Finding[]> {
    const findings = await diagnose(this.#db);
    this.listen(this.#deliver);
    await this.#listener?.tested;
    return [...findings, wakeupFinding(this.wakeups())];
  }

  async close(): Promise<void> {
    await atMost(
      CLOSE_STEP,
      this.#commits.close().then(() => this.#notifier.idle()),
    );
    this.#listener?.stop();
    this.#db.close();
    await atMost(CLOSE_STEP, this.#endPool());
  }

  async #settleIn(tx: PostgresTransaction, settlements: store.Settlement[]): Promise<string[]> {
    const refused = refusedIds(await tx.run(...settleStatement(this.#db, settlements, true)));
    const followUps = settlements.flatMap((one) => (one.followUp && !refused.includes(one.id) ? [one.followUp] : []));
    if (followUps.length > 0) await this.enqueue(followUps, tx);
    return refused;
  }

  #committed<Result>([result, tx]: [Result, PostgresTransaction]): Result {
    tx.hints.take().forEach(this.signal);
    return result;
  }

  #warnOfBloat(): void {
    if (performance.now() < this.#nextBloatCheck) return;
    this.#nextBloatCheck = performance.now() + BLOAT_CHECK_EVERY;
    oldTransaction(this.#db).then(
      ({ status, message }) => status === "ok" || this.#db.settings.logger.warn(message),
      () => {},
    );
  }
}
