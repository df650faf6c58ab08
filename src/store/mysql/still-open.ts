// A statement that comes after the caller's ROLLBACK commits by itself, and MySQL has no SQL that could refuse it.
import type { Queryable } from "../../model/job.js";
import { isRecord } from "../../model/options.js";
import { finishedError } from "../sql-transaction.js";

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

/** Behind mysql2's promises. It has no public way to tell that a command is under way. */
interface DriverConnection {
  _command: unknown;
  /** Of the last answer. Older versions do not keep it. */
  serverStatus?: number;
}

/** The end of the queue's last statement on each connection. Two callers would find each other under way for ever. */
const turns = new WeakMap<DriverConnection, Promise<unknown>>();

const hasEnded = (status: number): boolean => (status & (IN_TRANSACTION | AUTOCOMMIT)) === AUTOCOMMIT;

/** The server's status comes with each answer, unless an ORM hides it. Gives whether it came. */
export async function assertOpen(tx: Queryable): Promise<boolean> {
  const [header] = [await tx.query("do 0", [])].flat();
  const status = isRecord(header) ? header.serverStatus : undefined;
  if (typeof status === "number" && hasEnded(status)) throw finishedError();
  return typeof status === "number";
}

/** On a connection of mysql2, it sends nothing behind a command of the caller's, which may be the ROLLBACK. */
export async function queryWhileOpen(tx: Queryable, statement: string): Promise<unknown> {
  const { connection } = tx as { connection?: DriverConnection };
  if (!isRecord(connection) || !("_command" in connection)) return tx.query(statement, []);
  const send = async (): Promise<unknown> => {
    let isOpen = !hasEnded(connection.serverStatus ?? AUTOCOMMIT);
    while (!isOpen || connection._command) {
      await assertOpen(tx);
      isOpen = true;
    }
    return tx.query(statement, []);
  };
  const reply = (turns.get(connection) ?? Promise.resolve()).then(send, send);
  turns.set(connection, reply);
  return reply;
}
