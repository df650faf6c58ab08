import { atMost } from "../../async/timers.js";
import { AftercommitError } from "../../model/errors.js";
import type { Row } from "../../model/job.js";
import { describe } from "../../model/options.js";
import { type Effect, unavailable } from "../errors.js";
import { abortedError, SqlTransaction } from "../sql-transaction.js";
import type { Connection, Reply } from "./connection.js";
import { type Database, NO_IDLE_LIMIT } from "./database.js";
import { errorNumber, isConflict, rolledBack, translate } from "./errors.js";
import { Step } from "./step.js";

const NO_SUCH_SAVEPOINT = 1305;
const KILL_TIME = 1000;

const COMMENTS = /^(?:\s|--.*|#.*|\/\*(?!M?!)[\s\S]*?\*\/|\/\*M?!\d*)*/;
const COMMITS_BY_ITSELF =
  /^(alter|(create(\s+or\s+replace)?|drop)(?!(\s+or\s+replace)?\s+temporary)|rename|truncate|grant|revoke|begin(?!\s+not)|start|(un)?lock|analyze\s+table|check|optimize|repair|flush|set\s+(\w+\s+|@@(\w+\.)?)?autocommit)\b/i;

/** The queue's rows are locked as they are now, whatever the transaction's snapshot. */
export function pastSnapshot({ server }: Database, statement: string): string {
  return server.hasSnapshotIsolation ? `set statement innodb_snapshot_isolation = off for ${statement}` : statement;
}

/**
 * Its connection never commits by itself, and it starts with a savepoint. If that is gone at the end, the server has
 * ended the transaction in between, as after a deadlock that the user's code has caught.
 */
export class MysqlTransaction extends SqlTransaction {
  readonly #db: Database;
  readonly #connection: Connection;
  /** One of the queue's statements failed, which may have left half of an enqueue. */
  #isBroken = false;
  #isIdleLimited = false;
  #conflict: unknown;

  constructor(db: Database, connection: Connection) {
    super(db, connection.driver.promise(), async (sql, params) => {
      if (COMMITS_BY_ITSELF.test(sql.replace(COMMENTS, ""))) {
        const message = `${describe(sql)} would make the server commit the transaction early. Run it outside.`;
        throw new AftercommitError("INVALID_TRANSACTION", message);
      }
      const [rows] = await connection.query(sql, params).catch((error) => {
        if (isConflict(error)) this.#conflict = error;
        throw error;
      });
      return Array.isArray(rows) ? (rows as Row[]) : [];
    });
    this.#db = db;
    this.#connection = connection;
  }

  /** Runs some of the queue's statements. */
  async join<Result>(db: Database, work: (step: Step) => Promise<Result>): Promise<Result> {
    this.assertOpen();
    let hasBegun = false;
    const step = new TransactionStep(db, (statement) => {
      this.assertOpen();
      db.checkSize(statement);
      hasBegun = true;
      return this.#send("none", pastSnapshot(db, statement));
    });
    try {
      const result = await work(step);
      await step.all([]);
      this.hints.add(...step.hints.take());
      return result;
    } catch (error) {
      this.#isBroken ||= hasBegun;
      throw error;
    }
  }

  /** The user's own statements keep the server's limit. */
  async withLockLimit<Result>(work: () => Promise<Result>): Promise<Result> {
    this.assertOpen();
    await this.#send("none", `set session ${this.#db.limits.lockWait}`);
    try {
      return await work();
    } finally {
      await this.#send("none", "set session innodb_lock_wait_timeout = default").catch(this.#connection.destroy);
    }
  }

  /** Before it locks a job. */
  async limitIdleTime(): Promise<void> {
    this.#isIdleLimited = true;
    await this.#send("none", `set session ${this.#db.limits.idle}`);
  }

  /** Gives the function's value once it is committed, and rolls back if it throws. */
  async complete<Result>(work: (tx: this) => Promise<Result>): Promise<Result> {
    const connection = this.#connection;
    try {
      await this.#send("none", "savepoint aftercommit");
      const result = await work(this);
      this.finish();
      if (connection.failure) throw unavailable(this.#db.name, connection.failure);
      if (this.#conflict) throw this.#conflict;
      if (this.#isBroken) throw abortedError();
      await this.#send("none", "release savepoint aftercommit");
      await this.#send("commits", "commit");
      return result;
    } catch (error) {
      await this.#rollBack();
      throw this.#conflict && error === this.#conflict ? rolledBack(error) : error;
    } finally {
      if (this.#isIdleLimited) await this.#send("none", NO_IDLE_LIMIT).catch(connection.destroy);
    }
  }

  async #rollBack(): Promise<void> {
    this.finish();
    const connection = this.#connection;
    if (!connection.isBusy) return void (await this.#send("none", "rollback").catch(connection.destroy));
    // A statement that nobody awaits any more keeps its locks, even after its socket has closed.
    await atMost(KILL_TIME, this.#db.read(`kill ${connection.driver.threadId}`));
    connection.destroy(new Error("its statement was cancelled"));
  }

  async #send(effect: Effect, statement: string): Promise<Reply> {
    try {
      return (await this.#connection.send([statement], this.#db.settings.timeout))[0]!;
    } catch (error) {
      if (isConflict(error)) throw rolledBack(error);
      throw errorNumber(error) === NO_SUCH_SAVEPOINT ? endedEarly() : translate(error, this.#db.name, effect);
    }
  }
}

function endedEarly(): AftercommitError {
  const message =
    "The transaction ended before its function did: a statement committed it, or a deadlock was caught. What came before that may have been committed, and what came after was not.";
  return new AftercommitError("OUTCOME_UNKNOWN", message);
}

/** A user's connection takes one statement in a message. */
export class TransactionStep extends Step {
  readonly isOwn = false;
  override readonly hasCounts: boolean;
  readonly #run: (statement: string) => Promise<Reply>;

  constructor(db: Database, run: (statement: string) => Promise<Reply>, hasCounts = true) {
    super(db);
    this.#run = run;
    this.hasCounts = hasCounts;
  }

  protected async send(statements: string[]): Promise<Reply[]> {
    const replies: Reply[] = [];
    for (const statement of statements) replies.push(await this.#run(statement));
    return replies;
  }
}
