// A statement that comes after the caller's ROLLBACK commits without it, and MySQL has no SQL that could refuse that.
import { AftercommitError } from "../../model/errors.js";
import type { Queryable } from "../../model/job.js";
import { isRecord } from "../../model/options.js";
import { formatDuration } from "../../model/time.js";
import { finishedError } from "../sql-transaction.js";

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

/** Behind mysql2's promises. It has no public way to tell that a command is under way. */
interface DriverConnection {
  _command: unknown;
  /** Of the last answer. Older versions do not keep it. */
  serverStatus?: number;
}

/** The calls in one transaction take turns, or each would find another under way for ever. */
interface Line {
  last: Promise<unknown>;
  /** Those who wait must not take the connection's next transaction for theirs. */
  hasEnded: boolean;
}

const lines = new WeakMap<DriverConnection, Line>();

/** One call's use of a transaction that its caller holds. */
export class StillOpen {
  readonly #tx: Queryable;
  readonly #timeout: number;
  readonly #connection: DriverConnection | undefined;
  readonly #line: Line;
  #hasBegun: boolean;

  constructor(tx: Queryable, timeout: number) {
    const { connection } = tx as { connection?: DriverConnection };
    this.#tx = tx;
    this.#timeout = timeout;
    this.#connection = isRecord(connection) && "_command" in connection ? connection : undefined;
    this.#hasBegun = ((this.#connection?.serverStatus ?? 0) & IN_TRANSACTION) !== 0;
    const shared = this.#connection && lines.get(this.#connection);
    this.#line = shared?.hasEnded === false ? shared : { last: Promise.resolve(), hasEnded: false };
    if (this.#connection) lines.set(this.#connection, this.#line);
  }

  /** The server's status comes with each answer, unless an ORM hides it. Gives whether it came. */
  async check(): Promise<boolean> {
    const [header] = [await this.#tx.query("do 0", [])].flat();
    const status = isRecord(header) ? header.serverStatus : undefined;
    if (typeof status !== "number") return false;
    this.#line.hasEnded ||= !this.#isOpen(status);
    if (this.#line.hasEnded) throw finishedError();
    this.#hasBegun ||= (status & IN_TRANSACTION) !== 0;
    return true;
  }

  /** On a connection of mysql2, it sends nothing behind a command of the caller's, which may be the ROLLBACK. */
  async query(statement: string): Promise<unknown> {
    const connection = this.#connection;
    if (!connection) return this.#tx.query(statement, []);
    const send = (): Promise<unknown> => this.#sendWhenIdle(connection, statement);
    this.#line.last = this.#line.last.then(send, send);
    return this.#line.last;
  }

  async #sendWhenIdle(connection: DriverConnection, statement: string): Promise<unknown> {
    if (this.#line.hasEnded) throw finishedError();
    const deadline = performance.now() + this.#timeout;
    if (connection._command || !this.#isOpen(connection.serverStatus ?? AUTOCOMMIT)) await this.check();
    while (connection._command) {
      if (performance.now() > deadline) {
        const message = `Other statements have kept the connection of tx busy for ${formatDuration(this.#timeout)}. Roll back, and await them before this call.`;
        throw new AftercommitError("STORE_BUSY", message);
      }
      await this.check();
    }
    return this.#tx.query(statement, []);
  }

  /** Without autocommit, a transaction begins with its first statement. */
  #isOpen(status: number): boolean {
    return (status & IN_TRANSACTION) !== 0 || !(status & AUTOCOMMIT || this.#hasBegun);
  }
}
