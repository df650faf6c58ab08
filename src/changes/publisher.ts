import { hash } from "node:crypto";
import { detached } from "../async/ambient.js";
import { Batcher } from "../async/batcher.js";
import { Loop } from "../async/loop.js";
import type { BulkJob } from "../client/producer.js";
import { encodeValue } from "../model/codec.js";
import { isTransient } from "../model/errors.js";
import { contextHeaders, NO_CONTEXT } from "../model/job-context.js";
import { toRuns } from "../store/batches.js";
import { type ChangeRecord, keyOf, toChangeRecord } from "./records.js";
import type { Site } from "./site.js";
import type { Operation } from "./triggers.js";
import { toJsonValue } from "./values.js";

/** The payload that a change is published with. */
export interface ChangeMessage {
  id: string;
  table: string;
  key: unknown;
  operation: Operation;
  columns: string[];
  /** The values of those columns. Both are null if they are too large for a payload. */
  from: Record<string, unknown> | null;
  to: Record<string, unknown> | null;
  at: string;
}

interface Note extends ChangeRecord {
  topic: string;
  isOrdered: boolean;
}

const AT_ONCE = 200;
const LOOK_EVERY = 100;
/** Until some table is known to publish, and after a failure. */
const LOOK_RARELY = 2000;

class Overtaken extends Error {}

/** Turns the notes that triggers leave into jobs, in the transaction that deletes them. Any process may. */
export class Publisher {
  readonly #site: Site;
  readonly #rounds = new Batcher<undefined, boolean>({
    weigh: () => 0,
    write: async (calls) => new Array(calls.length).fill(await detached(NO_CONTEXT, () => this.#round(), undefined)),
  });
  readonly #loop = new Loop(() => this.#look());
  #isExpecting = false;

  constructor(site: Site) {
    this.#site = site;
  }

  start(isExpecting: boolean): void {
    this.#isExpecting ||= isExpecting;
    this.#loop.runWithin(LOOK_EVERY);
  }

  /** False if some change could not be published. */
  flush(): Promise<boolean> {
    return this.#rounds.add(undefined);
  }

  async close(): Promise<void> {
    await this.#loop.stop();
    if (this.#isExpecting) await this.#look();
  }

  async #look(): Promise<number> {
    const isClear = await this.flush().catch((error) => this.#site.engine.report("publish changes", error));
    return isClear && this.#isExpecting ? LOOK_EVERY : LOOK_RARELY;
  }

  /** A change that is refused stays for the next round, and holds up only the later ones of its row. */
  async #round(): Promise<boolean> {
    const stuck = new Set<string>();
    for (let after = "0"; ; ) {
      const notes = await this.#read(after);
      try {
        await this.#publish(notes, stuck);
      } catch (error) {
        if (error instanceof Overtaken) continue;
        throw error;
      }
      if (notes.length < AT_ONCE) return stuck.size === 0;
      // A note may commit late, behind the place that was reached, and its row's later ones must not pass it.
      if (notes.every(({ ref }) => stuck.has(ref))) after = notes.at(-1)!.id;
    }
  }

  async #read(after: string): Promise<Note[]> {
    const { sql } = this.#site;
    const rows = await sql.read(
      () => `select entry.*, note.topic, note.ordered
      from (select * from ${sql.table("change_note")} where id > ${after} order by id limit ${AT_ONCE}) note
      join ${sql.table("change")} entry on entry.id = note.id order by note.id`,
    );
    this.#isExpecting ||= rows.length > 0;
    return rows.map((row) => ({
      ...toChangeRecord(row),
      topic: row.topic as string,
      isOrdered: Number(row.ordered) === 1,
    }));
  }

  async #publish(all: Note[], stuck: Set<string>): Promise<void> {
    const { client, sql, engine } = this.#site;
    const notes = all.filter(({ ref }) => !stuck.has(ref));
    if (notes.length === 0) return;
    try {
      await client.transaction(async (tx) => {
        const ids = notes.map(({ id }) => id);
        if (!(await sql.take(tx, sql.table("change_note"), ids))) throw new Overtaken();
        for (const run of toRuns(notes, (a, b) => a.topic === b.topic)) {
          await client.publishMany(run[0].topic, run.map(this.#toMessage), { tx });
        }
      });
    } catch (error) {
      if (error instanceof Overtaken || isTransient(error)) throw error;
      if (notes.length > 1) {
        await this.#publish(notes.splice(0, notes.length >> 1), stuck);
        return this.#publish(notes, stuck);
      }
      stuck.add(notes[0]!.ref);
      engine.report(`publish a change of ${notes[0]!.table}`, error);
    }
  }

  readonly #toMessage = (note: Note): BulkJob<ChangeMessage> => {
    const { id, table, operation, changed, user, tenant, ref } = note;
    const valuesAt = (side: 1 | 2): Record<string, unknown> =>
      Object.fromEntries(changed.map((change) => [change[0], toJsonValue(change[side])]));
    const payload: ChangeMessage = {
      id,
      table,
      key: keyOf(note, toJsonValue),
      operation,
      columns: changed.map(([column]) => column),
      from: valuesAt(1),
      to: valuesAt(2),
      at: new Date(note.at).toISOString(),
    };
    try {
      // A plugin that encrypts it makes it larger.
      encodeValue(payload, "payload", this.#site.engine.settings.maxPayloadBytes / 2);
    } catch {
      Object.assign(payload, { from: null, to: null });
    }
    const orderKey = note.isOrdered ? `change:${hash("sha256", ref, "base64url")}` : undefined;
    return { payload, tenant: asName(tenant), orderKey, headers: contextHeaders({ user: asName(user) }) };
  };
}

/** A column can hold what no job's tenant can. */
function asName(text: string | undefined): string | undefined {
  return text?.slice(0, 200).replace(/[\p{Cc}\p{Cs}]/gu, "\ufffd");
}
