import { messageOf } from "../model/errors.js";
import { type Exposure, type Hooks, REDACTED, type Redaction } from "../model/hooks.js";
import type { Logger } from "../model/logger.js";
import { longestFirst } from "../model/secrets.js";

/** Asks the plugins what must not be shown of a job. */
export class Redactor {
  readonly isOn: boolean;
  readonly #plugins: Hooks[];
  readonly #logger: Logger;

  constructor(plugins: readonly Hooks[], logger: Logger) {
    this.#plugins = plugins.filter((plugin) => plugin.redact);
    this.#logger = logger;
    this.isOn = this.#plugins.length > 0;
  }

  /** It never throws. If a plugin does, the whole payload is hidden. */
  redact(job: Exposure): Redaction {
    let { payload } = job;
    let secrets: string[] = [];
    let headers = {};
    for (const plugin of this.#plugins) {
      try {
        const redaction = plugin.redact!({ ...job, payload });
        if (!redaction) continue;
        payload = redaction.payload;
        secrets = [...secrets, ...redaction.secrets];
        headers = { ...headers, ...redaction.headers };
      } catch (error) {
        this.#logger.error(`redact of the plugin ${plugin.name} threw: ${messageOf(error)}`, { error });
        payload = REDACTED;
      }
    }
    return { payload, secrets: longestFirst(secrets), headers };
  }
}
