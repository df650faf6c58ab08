// A statement that comes after the caller's ROLLBACK commits by itself, and no SQL can tell that it would.
import type { Queryable } from "../../model/job.js";
import { finishedError } from "../sql-transaction.js";

/** What `pg` calls a submittable. An error from `submit` fails it unsent. */
interface Query {
  submit(connection: unknown): unknown;
}

type QueryClass = new (sql: string, params: unknown[], done: (error: unknown, reply: unknown) => void) => Query;

interface DriverClient {
  readyForQuery?: boolean;
  getTransactionStatus?(): unknown;
  query(query: Query): unknown;
  constructor?: { Query?: QueryClass };
}

/** On a busy `pg` client, the statement keeps its place in the line, and is checked when its turn comes. */
export async function queryWhileOpen(tx: Queryable, sql: string, params: unknown[]): Promise<unknown> {
  const client = tx as unknown as DriverClient;
  const hasEnded = (): boolean => client.getTransactionStatus?.() === "I";
  const DriverQuery = client.constructor?.Query;
  if (client.readyForQuery !== false || !DriverQuery) {
    if (hasEnded()) throw finishedError();
    return tx.query(sql, params);
  }
  return new Promise((resolve, reject) => {
    const query = new DriverQuery(sql, params, (error, reply) => (error ? reject(error) : resolve(reply)));
    const submit = query.submit.bind(query);
    query.submit = (connection) => (hasEnded() ? finishedError() : submit(connection));
    client.query(query);
  });
}
