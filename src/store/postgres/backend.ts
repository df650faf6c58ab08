import { atMost } from "../../async/timers.js";
import { DedupKeyBusy } from "../../model/errors.js";
import type { EnqueueResult, Row, Stats, Transaction, TransactionLike } from "../../model/job.js";
import { CommitWatcher } from "../commit-watcher.js";
import { hintsFor, wakeupFinding } from "../hints.js";
import type { SqlAccess } from "../sql-access.js";
import { toRecordUpdate } from "../sql-rows.js";
import { SqlTransaction, syncOnlyError } from "../sql-transaction.js";
import type * as store from "../store.js";
import { sqlAccess } from "./access.js";
import { Bookmarks } from "./bookmarks.js";
import { claim } from "./claim.js";
import type { Database } from "./database.js";
import { diagnose, oldTransaction } from "./diagnose.js";
import { enqueueResults, enqueueStatement } from "./enqueue.js";
import { isLockTimeout } from "./errors.js";
import { finishStatement, ifAccepted } from "./finish.js";
import { endedAmong, runIn } from "./join.js";
import { keys } from "./keys.js";
import { usage } from "./limits.js";
import { Listener } from "./listener.js";
import { migrate, schemaVersion } from "./migrate.js";
import { modify } from "./modify.js";
import { Notifier } from "./notifier.js";
import { children, countParents, missingIds, missingStatement, parents } from "./parents.js";
import { forget, prune } from "./prune.js";
import { count, depth, find, ids, list, now, queueNames, stats } from "./read.js";
import { readRecords, recordStatement, writeRecord } from "./records.js";
import { hold, ties } from "./relay.js";
import { renew } from "./renew.js";
import { resolve } from "./resolve.js";
import { refusedIds, settleStatement } from "./settle.js";
import { sweep } from "./sweep.js";
import { PostgresTransaction } from "./transaction.js";
import { Transactor } from "./transactor.js";

const CLOSE_STEP = 500;
const BLOAT_CHECK_EVERY = 60_000;

export class PostgresBackend implements store.Backend {
  readonly singleWriter = false;
  readonly hasTransactions = true;
  readonly sql: SqlAccess;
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
    this.sql = sqlAccess(db);
    this.#endPool = endPool;
    this.#notifier = new Notifier(db);
    this.#transactor = new Transactor(db);
    this.#commits = new CommitWatcher(this.signal, (xacts) => endedAmong(db, xacts));
    db.onParentEnded = () => this.signal({ kind: "parent" });
  }

  schemaVersion = (): Promise<store.SchemaVersion> => schemaVersion(this.#db.names, this.#db.read.bind(this.#db));
  migrate = (): Promise<void> => migrate(this.#db);
  renew: store.Backend["renew"] = (renewals) => renew(this.#db, renewals);
  sweep: store.Backend["sweep"] = (request) => sweep(this.#db, request);
  prune: store.Backend["prune"] = (rules, limit) => prune(this.#db, rules, limit);
  modify: store.Backend["modify"] = (...change) => modify(this.#db, ...change);
  hold: store.Backend["hold"] = (ids, holder) => hold(this.#db, ids, holder);
  ties: store.Backend["ties"] = (ids) => ties(this.#db, ids);
  forget: store.Backend["forget"] = (queue, tenant, limit) => forget(this.#db, queue, tenant, limit);
  find: store.Backend["find"] = (ids, detail) => find(this.#db, ids, detail);
  parents: store.Backend["parents"] = (id, skip, limit) => parents(this.#db, id, skip, limit);
  children: store.Backend["children"] = (id, limit) => children(this.#db, id, limit);
  countParents: store.Backend["countParents"] = (ids) => countParents(this.#db, ids);
  list: store.Backend["list"] = (request) => list(this.#db, request);
  ids: store.Backend["ids"] = (request) => ids(this.#db, request);
  stats = (queue: string): Promise<Stats> => stats(this.#db, queue);
  count: store.Backend["count"] = (...request) => count(this.#db, ...request);
  depth = (queue: string): Promise<store.Depth[]> => depth(this.#db, queue);
  queueNames = (): Promise<string[]> => queueNames(this.#db);
  keys: store.Backend["keys"] = (queue, from, limit) => keys(this.#db, queue, from, limit);
  usage: store.Backend["usage"] = (queue, tenant, per) => usage(this.#db, queue, tenant, per);
  now = (): Promise<number> => now(this.#db);
  readRecords: store.Backend["readRecords"] = (kind, name) => readRecords(this.#db, kind, name);
  readIfChanged: store.Backend["readIfChanged"] = (kind, name, known, tx) =>
    this.#read(recordStatement(this.#db.names, kind, name, known), tx).then(toRecordUpdate);
  missing: store.Backend["missing"] = async (ids, tx) =>
    missingIds(ids, await this.#read(missingStatement(this.#db.names, ids), tx));

  async enqueue(jobs: store.NewJob[], tx?: TransactionLike): Promise<EnqueueResult[]> {
    const hints = hintsFor(jobs);
    if (tx === undefined) {
      const rows = await this.#notifier
        .after(hints, (message) => this.#db.write(...enqueueStatement(this.#db, jobs, true, message)))
        .catch(blameKeysOf(jobs));
      hints.forEach(this.#deliver);
      return enqueueResults(rows);
    }
    const isOwn = SqlTransaction.ownedBy(this.#db, tx);
    if (isOwn) tx.hints.add(...hints);
    const rows = await runIn(this.#db, tx, enqueueStatement(this.#db, jobs, false));
    if (!isOwn && this.#db.settings.wakeups) this.#commits.watch(String(rows[0]!.xact), hints);
    return enqueueResults(rows);
  }

  enqueueSync(): never {
    throw syncOnlyError();
  }

  async resolve(limit: number): Promise<boolean> {
    const { more, hints } = await resolve(this.#db, limit);
    hints.forEach(this.signal);
    return more;
  }

  async claim(request: store.ClaimRequest): Promise<store.ClaimResult> {
    const { scheduled, ...result } = await claim(this.#db, this.#bookmarks, request);
    if (scheduled) this.signal({ kind: "scheduled", queue: request.queue });
    return result;
  }

  async settle(settlements: store.Settlement[]): Promise<string[]> {
    if (settlements.some((one) => one.followUps)) {
      return this.#db.use(async (connection) => {
        const tx = new PostgresTransaction(this.#db, connection);
        await tx.run("begin");
        return this.#committed([await tx.complete(() => this.#settleIn(tx, settlements)), tx]);
      });
    }
    const finish = finishStatement(this.#db, settlements, true);
    const finished = finish === undefined ? undefined : await ifAccepted(this.#db.write(finish));
    const rows = finished ?? (await this.#db.write(...settleStatement(this.#db, settlements, false)));
    hintsAfter(settlements, rows).forEach(this.signal);
    return finished ? [] : refusedIds(rows);
  }

  async settleIn(tx: Transaction, settlements: store.Settlement[]): Promise<boolean> {
    const own = tx as PostgresTransaction;
    const finish = finishStatement(this.#db, settlements, false);
    if (!finish) return (await this.#settleIn(own, settlements)).length === 0;
    own.hints.add(...hintsAfter(settlements, []));
    return (await ifAccepted(own.commit(finish).then(() => true))) ?? false;
  }

  async writeRecord(write: store.RecordWrite): Promise<boolean> {
    const written = await writeRecord(this.#db, write).catch(blameKeysOf(write.jobs ?? []));
    if (written) hintsFor(write.jobs ?? []).forEach(this.signal);
    return written;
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
    return [
      ...findings,
      wakeupFinding(this.wakeups(), {
        on: "A test notification arrived.",
        degraded: "A test notification did not arrive, as happens behind a transaction pooler.",
      }),
    ];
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

  #read(statement: [string, unknown[]], tx: TransactionLike | undefined): Promise<Row[]> {
    return tx === undefined ? this.#db.read(...statement) : runIn(this.#db, tx, statement);
  }

  async #settleIn(tx: PostgresTransaction, settlements: store.Settlement[]): Promise<string[]> {
    const rows = await tx.run(...settleStatement(this.#db, settlements, true));
    tx.hints.add(...hintsAfter(settlements, rows));
    const refused = refusedIds(rows);
    const followUps = settlements.flatMap((one) => (one.followUps && !refused.includes(one.id) ? one.followUps : []));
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

/** A statement that commits by itself waits only briefly for a dedup key. */
function blameKeysOf(jobs: store.NewJob[]): (error: Error) => never {
  return (error) => {
    throw isLockTimeout(error.cause) && jobs.some((job) => job.dedup) ? new DedupKeyBusy() : error;
  };
}

/** The next job of each key may be ready now, or wait for a claim to admit it. */
function hintsAfter(settlements: store.Settlement[], [row]: Row[]): store.Hint[] {
  const kinds = row?.scheduled ? (["ready", "scheduled"] as const) : (["ready"] as const);
  const queues = new Set(settlements.flatMap(({ key }) => (key ? [key.queue] : [])));
  const hints: store.Hint[] = [...queues].flatMap((queue) => kinds.map((kind) => ({ kind, queue })));
  return row?.noted ? [...hints, { kind: "parent" }] : hints;
}
