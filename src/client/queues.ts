import type { Engine } from "../engine/engine.js";
import { JOB_STATES, WAITING_STATES } from "../model/job.js";
import { checkNoOptions } from "../model/options.js";
import { type QueueArgument, queueName } from "../model/queue.js";
import { modifyByScan } from "./modify.js";
import { toScan } from "./scan.js";

export interface QueueInfo {
  name: string;
  description: string | undefined;
  /** The JSON Schema of its payloads. It is empty if its schema cannot be exported as one. */
  schema: Record<string, unknown> | undefined;
}

/** `client.queues`. */
export class Queues {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Every queue that has a job or a stored policy, by name. */
  async list(options?: never): Promise<QueueInfo[]> {
    checkNoOptions(options, "list");
    const policies = await this.#engine.catalog.refresh();
    const names = new Set([...policies.keys(), ...(await this.#engine.backend.queueNames())]);
    return [...names].sort().map((name) => ({
      name,
      description: policies.get(name)?.description ?? undefined,
      schema: policies.get(name)?.jsonSchema ?? undefined,
    }));
  }

  /** Deletes the waiting jobs, and gives their number. Running and finished jobs stay. */
  async purge(queue: QueueArgument, options?: never): Promise<number> {
    checkNoOptions(options, "purge");
    return modifyByScan(this.#engine, "delete", toScan(queueName(queue), {}, WAITING_STATES));
  }

  /** Deletes every job and the stored policy, and gives the number of jobs. */
  async drop(queue: QueueArgument, options?: never): Promise<number> {
    checkNoOptions(options, "drop");
    const name = queueName(queue);
    const count = await modifyByScan(this.#engine, "delete", toScan(name, {}, JOB_STATES));
    await this.#engine.catalog.forget(name);
    return count;
  }
}
