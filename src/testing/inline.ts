import { AsyncLocalStorage } from "node:async_hooks";
import type { Client } from "../client/client.js";
import type { Plugin } from "../client/plugins.js";
import type { Engine } from "../engine/engine.js";
import type { RunReport } from "./runner.js";

const WRITES = [
  "enqueue",
  "enqueueMany",
  "enqueueWorkflow",
  "enqueueBatch",
  "publish",
  "publishMany",
  "atomically",
  "transaction",
] as const;

/** Makes each call that commits jobs wait until they have run. */
export class Inline {
  readonly #inHandler = new AsyncLocalStorage<true>();
  readonly plugin: Plugin = { name: "aftercommit/testing", middleware: (_, next) => this.#inHandler.run(true, next) };

  install(client: Client, engine: Engine, run: () => Promise<RunReport>): void {
    for (const name of WRITES) {
      const write = (client[name] as (...args: unknown[]) => Promise<unknown>).bind(client);
      const inline = async (...args: unknown[]): Promise<unknown> => {
        // A handler would wait for itself, and a transaction's jobs do not exist until it commits.
        const runsLater = this.#inHandler.getStore() || engine.transactions.isInside();
        const result = await write(...args);
        if (runsLater) return result;
        const { failed, dead } = await run();
        const { job, error } = failed[0] ?? dead[0] ?? {};
        if (!job) return result;
        throw new Error(`Job ${job.id} of ${job.queue} failed: ${error!.message}`, { cause: error });
      };
      Object.assign(client, { [name]: inline });
    }
  }
}
