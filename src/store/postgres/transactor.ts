import { Gate } from "../../async/gate.js";
import type { Connection } from "./connection.js";
import type { Database } from "./database.js";
import { PostgresTransaction } from "./transaction.js";

/** After this many ms a connection goes back, since others may be waiting at the pool or at a pooler. */
const LONGEST_RELAY = 50;

/**
 * Runs users' transactions on all connections but one, which is left for the queue's own statements. While
 * callers wait in line, a commit carries the BEGIN of the next one, which saves it a round trip.
 */
export class Transactor {
  readonly #db: Database;
  readonly #gate: Gate;
  readonly #begun: { connection: Connection; takenAt: number }[] = [];

  constructor(db: Database) {
    this.#db = db;
    this.#gate = new Gate(db.size - 1, db.settings.timeout, () => db.exhausted());
  }

  async run<Result>(
    work: (tx: PostgresTransaction) => Promise<Result>,
    surviveErrors: boolean,
  ): Promise<[Result, PostgresTransaction]> {
    await this.#gate.enter();
    const passed = this.#begun.pop();
    let lane = passed;
    let tx: PostgresTransaction | undefined;
    try {
      lane ??= { connection: await this.#db.take(), takenAt: performance.now() };
      const endsAt = lane.takenAt + LONGEST_RELAY;
      const beginsNext = (): boolean => this.#gate.waiting > 0 && performance.now() < endsAt;
      tx = new PostgresTransaction(this.#db, lane.connection, { surviveErrors, beginsNext });
      if (!passed) await tx.run("begin");
      return [await tx.complete(work), tx];
    } finally {
      if (tx?.begunNext && this.#gate.waiting > 0) this.#begun.push(lane!);
      else if (lane) {
        if (tx?.begunNext) await tx.rollBack();
        this.#db.giveBack(lane.connection);
      }
      this.#gate.leave();
    }
  }
}
