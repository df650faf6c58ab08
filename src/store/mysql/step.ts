import type { Row } from "../../model/job.js";
import { HintSet } from "../hints.js";
import type { Reply } from "./connection.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";

/** Where the queue's statements run: in a transaction of its own, or in a user's. */
export abstract class Step {
  readonly db: Database;
  readonly names: Names;
  /** To be sent after the commit. */
  readonly hints = new HintSet();
  /** Its own transactions are short and see every commit. A user's may be neither, and must hold no queue's lock. */
  abstract readonly isOwn: boolean;
  /** Whether a reply has `matched` and `firstId`. */
  readonly hasCounts: boolean = true;
  #deferred: string[] = [];

  constructor(db: Database) {
    this.db = db;
    this.names = db.names;
  }

  /** For a statement whose reply is not needed. It goes with the next ones. */
  defer(...statements: string[]): void {
    for (const statement of statements) this.#deferred.push(statement);
  }

  async all(statements: string[]): Promise<Reply[]> {
    const deferred = this.#deferred.splice(0);
    if (deferred.length + statements.length === 0) return [];
    return (await this.send([...deferred, ...statements])).slice(deferred.length);
  }

  async one(statement: string): Promise<Reply> {
    return (await this.all([statement]))[0]!;
  }

  /** Reads what is committed now, after the statements so far have run. */
  async fresh(statements: string[]): Promise<Row[][]> {
    if (this.isOwn) return this.all(statements);
    await this.all([]);
    return this.db.readAll(statements);
  }

  protected abstract send(statements: string[]): Promise<Reply[]>;
}
