import { Batcher } from "../async/batcher.js";
import type { Engine } from "../engine/engine.js";
import { encodeValue } from "../model/codec.js";
import { checkName } from "../model/names.js";
import { checkNoOptions, checkOptions, invalidOption, isPlainObject } from "../model/options.js";

export interface AuditEntry {
  at: Date;
  user: string;
  action: string;
  details: Record<string, unknown>;
}

type Stored = Omit<AuditEntry, "at"> & { at: number };

const LATEST = "latest";
const PAGE_SIZE = 50;
const MAX_BYTES = 16 * 1024;
const KEPT_FOR = 400 * 86_400_000;

/** `client.audit`: what operators have done. The entries lie in numbered records, and one more names the latest. */
export class Audit {
  readonly #engine: Engine;
  readonly #writes = new Batcher<Omit<Stored, "at">, undefined>({
    weigh: () => 1 / PAGE_SIZE,
    write: (entries) => this.#append(entries).then(() => []),
  });

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  async add(entry: { user: string; action: string; details?: AuditEntry["details"] }, options?: never): Promise<void> {
    checkOptions(entry, ["user", "action", "details"], "add");
    checkNoOptions(options, "add");
    const { user, action, details = {} } = entry;
    if (!isPlainObject(details)) throw invalidOption("details", "an object", details);
    const names = { user: checkName(user, "user"), action: checkName(action, "action") };
    const copy = JSON.parse(encodeValue(details, "details", MAX_BYTES));
    this.#engine.transactions.assertOutside("add");
    await this.#engine.pending.add(this.#writes.add({ ...names, details: copy }));
  }

  /** Newest first, 50 to 150 at a time. */
  async list(
    options: { cursor?: string | undefined } = {},
  ): Promise<{ entries: AuditEntry[]; cursor: string | undefined }> {
    checkOptions(options, ["cursor"], "list");
    const { cursor } = options;
    if (cursor !== undefined && !/^\d{1,15}$/.test(cursor))
      throw invalidOption("cursor", "that of an earlier page", cursor);
    let page = cursor === undefined ? (await this.#read(LATEST, 0)).value : Number(cursor);
    const entries: AuditEntry[] = [];
    for (let isFirst = true; page >= 0 && entries.length < PAGE_SIZE; page--, isFirst = false) {
      const { value, version } = await this.#read<Stored[]>(String(page), []);
      // The latest may not be written yet. Any other that is missing has expired, with all before it.
      if (version === 0 && !isFirst) return { entries, cursor: undefined };
      entries.push(...value.map((entry) => ({ ...entry, at: new Date(entry.at) })).reverse());
    }
    return { entries, cursor: page >= 0 ? String(page) : undefined };
  }

  async #append(entries: Omit<Stored, "at">[]): Promise<void> {
    const { backend } = this.#engine;
    for (;;) {
      const latest = await this.#read(LATEST, 0);
      const name = String(latest.value);
      const { value: earlier, version } = await this.#read<Stored[]>(name, []);
      if (earlier.length >= PAGE_SIZE) {
        await backend.writeRecord({
          kind: "audit",
          name: LATEST,
          value: String(latest.value + 1),
          version: latest.version,
        });
        continue;
      }
      const at = await backend.now();
      const value = JSON.stringify([...earlier, ...entries.map((entry) => ({ at, ...entry }))]);
      if (await backend.writeRecord({ kind: "audit", name, value, version, ttl: KEPT_FOR })) return;
    }
  }

  async #read<Value>(name: string, absent: Value): Promise<{ value: Value; version: number }> {
    const [record] = await this.#engine.backend.readRecords("audit", name);
    return { value: record ? JSON.parse(record.value) : absent, version: record?.version ?? 0 };
  }
}
