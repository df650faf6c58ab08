// Tells the triggers who is at work in a transaction.
import { currentContext } from "../async/ambient.js";
import { andThen, type Eventually, isThenable } from "../async/eventually.js";
import type { TransactionLike } from "../model/job.js";
import { type JobContext, NO_CONTEXT } from "../model/job-context.js";
import type { Site } from "./site.js";

/** For each transaction, its own actor and those of the calls of `attribute` that have not ended. The last one holds. */
const actors = new WeakMap<object, { context: JobContext }[]>();

function setActor({ sql, dialect }: Site, tx: TransactionLike, actor: JobContext): Eventually<unknown> {
  return sql.runIn(tx, dialect.setActor(sql, actor.user ?? null, actor.tenant ?? null));
}

/** For every `client.transaction` and `job.transaction` from now on. */
export function attributeOwn(site: Site): void {
  const { dialect } = site.sql;
  site.engine.transactions.around = (work) => {
    const actor = currentContext();
    // On MySQL the connection still has the actor of its last transaction.
    if (actor.user === undefined && actor.tenant === undefined && dialect !== "mysql") return work;
    return async (tx) => {
      actors.set(tx, [{ context: actor }]);
      await setActor(site, tx, actor);
      const result = await work(tx);
      if (dialect === "sqlite") await setActor(site, tx, NO_CONTEXT);
      return result;
    };
  };
}

/** It is synchronous if `tx` and `run` are. */
export function attribute<Result>(site: Site, tx: TransactionLike, run: () => Result): Eventually<Result> {
  const own = { context: currentContext() };
  const leave = (): Eventually<unknown> => {
    const others = actors.get(tx)!.filter((one) => one !== own);
    actors.set(tx, others);
    return setActor(site, tx, others.at(-1)?.context ?? NO_CONTEXT);
  };
  const succeed = (result: Result): Eventually<Result> => andThen(leave(), () => result);
  // In a transaction that has failed the reset may fail too, and the first error is the one to tell.
  const fail = (error: unknown): Eventually<never> => {
    const rethrow = (): never => {
      throw error;
    };
    let reset: Eventually<unknown>;
    try {
      reset = leave();
    } catch {}
    return reset instanceof Promise ? reset.then(rethrow, rethrow) : rethrow();
  };
  return andThen(setActor(site, tx, own.context), () => {
    actors.set(tx, [...(actors.get(tx) ?? []), own]);
    let result: Result;
    try {
      result = run();
    } catch (error) {
      return fail(error);
    }
    // A query builder runs only when it is awaited.
    return isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result);
  });
}
