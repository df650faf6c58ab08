import type { Engine } from "../engine/engine.js";
import { checkName } from "../model/names.js";
import { checkFunction, checkOptions, invalidOption } from "../model/options.js";
import { type Duration, parseDuration } from "../model/time.js";

/** Small JSON values by key, for what is built on the client and must hold in every process. */
export class Shelf<Value> {
  readonly #engine: Engine;
  readonly #prefix: string;
  readonly #ttl: number | undefined;
  /** Those that expire are kept apart, so that a listing of the others does not read them. */
  readonly #kind: "shelf" | "passing";

  /** @internal */
  constructor(engine: Engine, name: string, options: { ttl?: Duration }) {
    checkOptions(options, ["ttl"], "shelf");
    this.#engine = engine;
    this.#prefix = `${JSON.stringify(checkName(name, "name"))} `;
    this.#ttl = options.ttl === undefined ? undefined : parseDuration(options.ttl, "ttl", 1);
    this.#kind = this.#ttl === undefined ? "shelf" : "passing";
  }

  async get(key: string): Promise<Value | undefined> {
    return (await this.#read(key)).value;
  }

  /** It reads every shelf of its kind. */
  async list(): Promise<Map<string, Value>> {
    const records = (await this.#engine.backend.readRecords(this.#kind)).filter(({ name }) =>
      name.startsWith(this.#prefix),
    );
    return new Map(records.map(({ name, value }) => [name.slice(this.#prefix.length), JSON.parse(value)]));
  }

  /** Undefined deletes it. */
  async set(key: string, value: Value | undefined): Promise<void> {
    await this.#write(key, value, undefined);
  }

  /** `change` is called again if another process writes in between. It gives what was stored. */
  async update<Next extends Value | undefined>(key: string, change: (value: Value | undefined) => Next): Promise<Next> {
    checkFunction(change, "change");
    for (;;) {
      const { value, version } = await this.#read(key);
      const [before, next] = [JSON.stringify(value), change(value)];
      if (JSON.stringify(next) === before || (await this.#write(key, next, version))) return next;
    }
  }

  async #read(key: string): Promise<{ value: Value | undefined; version: number }> {
    const [record] = await this.#engine.backend.readRecords(this.#kind, this.#prefix + checkName(key, "key"));
    return { value: record && JSON.parse(record.value), version: record?.version ?? 0 };
  }

  #write(key: string, given: Value | undefined, version: number | undefined): Promise<boolean> {
    const { backend, transactions, values } = this.#engine;
    transactions.assertOutside("A write to a shelf");
    if (given instanceof Uint8Array) throw invalidOption("value", "JSON", given);
    const value = given === undefined ? null : values.plain(given, "value");
    return backend.writeRecord({
      kind: this.#kind,
      name: this.#prefix + checkName(key, "key"),
      value,
      version,
      ttl: this.#ttl,
    });
  }
}
