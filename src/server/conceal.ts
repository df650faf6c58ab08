// The server hides sensitive fields whether or not its client, or the job's producer, has the redaction plugin.
import type { Client } from "../client/client.js";
import { hasCode } from "../model/errors.js";
import { type Exposure, REDACTED, type Redaction, SENSITIVE_HEADER } from "../model/hooks.js";
import { type JobInfo, ORIGIN_HEADER } from "../model/job.js";
import { longestFirst, withoutSecrets } from "../model/secrets.js";
import { TOPIC_HEADER } from "../model/topic.js";
import redaction from "../plugins/redaction.js";
import type { CompiledSchema } from "../schema/compile.js";

type Schema = Exposure["schema"];

const plugin = redaction();
export const HIDDEN_WHOLE = { [SENSITIVE_HEADER]: "[[]]" };
const ALL_SENSITIVE = { "x-sensitive": true };

/** For one request, since it reads each contract once. */
export class Concealer {
  readonly #client: Client;
  readonly #schemas = new Map<string, Promise<Schema>>();

  constructor(client: Client) {
    this.#client = client;
  }

  async job(job: JobInfo): Promise<JobInfo> {
    return withoutSecrets(job, await this.redact(job));
  }

  jobs(jobs: JobInfo[]): Promise<JobInfo[]> {
    return Promise.all(jobs.map((job) => this.job(job)));
  }

  /** By the contracts of its queue, of its topic, and of the queue whose dead letter it is. */
  async redact({ queue, headers, payload: given }: Omit<Exposure, "schema">): Promise<Redaction> {
    const sources = [
      ["queue", queue],
      ["topic", headers[TOPIC_HEADER]],
      ["queue", headers[ORIGIN_HEADER]],
    ] as const;
    let [payload, marks] = [given, {}];
    const secrets: string[] = [];
    for (const [kind, name] of sources) {
      if (name === undefined) continue;
      const schema = await this.#schemaOf(kind, name);
      try {
        const found = plugin.redact!({ queue, headers: { ...headers, ...marks }, payload, schema });
        if (found) [payload, marks] = [found.payload, found.headers!];
        secrets.push(...(found?.secrets ?? []));
      } catch {
        [payload, marks] = [REDACTED, HIDDEN_WHOLE];
      }
    }
    return { payload, secrets: longestFirst(secrets), headers: marks };
  }

  #schemaOf(kind: "queue" | "topic", name: string): Promise<Schema> {
    const key = `${kind} ${name}`;
    if (!this.#schemas.has(key)) this.#schemas.set(key, this.#read(kind, name));
    return this.#schemas.get(key)!;
  }

  async #read(kind: "queue" | "topic", name: string): Promise<Schema> {
    try {
      const schema = ((await this.#client.contracts[kind](name)).schema as CompiledSchema | undefined)?.schema;
      // One that could not be exported marks nothing. The plugin hides such payloads, for those who load it.
      return schema && Object.keys(schema).length > 0 ? (schema as Schema) : undefined;
    } catch (error) {
      if (hasCode(error, "INVALID_SCHEMA", "INVALID_OPTION")) return ALL_SENSITIVE;
      throw error;
    }
  }
}
