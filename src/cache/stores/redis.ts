import { endOfTurn } from "../../async/timers.js";
import { hasCode } from "../../model/errors.js";
import { OUTER } from "../../store/batches.js";
import type { Database } from "../../store/redis/database.js";
import type { Script } from "../../store/redis/script.js";
import { keyMark } from "../marks.js";
import type { Settings } from "../options.js";
import { BETWEEN_MARKS, RedisReader } from "./redis-reader.js";
import * as scripts from "./redis-scripts.js";
import {
  type Change,
  type IdPage,
  type Loaded,
  type Log,
  lifeOf,
  type NewEntry,
  type Shelf,
  type Start,
} from "./source.js";

function pack(entry: NewEntry): object {
  const { id, size, marks, head, body } = entry;
  return { id, size, life: lifeOf(entry), texts: [marks.join(BETWEEN_MARKS), head, body].join(OUTER) };
}

/** A cache's keys are in one partition, as a queue's are. */
export class RedisShelf implements Shelf {
  /** A read is so quick that a turn of the event loop before each would show. */
  readonly gather = endOfTurn;
  sweepSoon = (): void => {};
  readonly #db: Database;
  readonly #settings: Settings;
  readonly #partition: number;
  readonly #reader: RedisReader;

  constructor(db: Database, settings: Settings) {
    this.#db = db;
    this.#settings = settings;
    this.#partition = db.partitions.ofQueue(settings.namespace);
    this.#reader = new RedisReader(db, settings.namespace, this.#partition);
  }

  read: Shelf["read"] = (ids) => this.#reader.read(ids);

  async begin(lists: string[][]): Promise<Start[]> {
    const [since, ...stamps] = await this.#run(scripts.BEGIN, { lists });
    return stamps.map((marked) => ({ since: since!, marked }));
  }

  async keep(given: Loaded[]): Promise<boolean[]> {
    const loads = given.map(({ entry, since }) => ({
      entry: pack(entry),
      since,
      marks: [keyMark(entry.id), ...entry.marks],
    }));
    return (await this.#run(scripts.KEEP, { loads })).map(Boolean);
  }

  /** A full server must still invalidate. A `set` then only removes the old value. */
  async change(given: Change[]): Promise<number[]> {
    try {
      return await this.#run(scripts.CHANGE, {
        changes: given.map(({ marks, entry }) => ({ marks, entry: entry && pack(entry) })),
      });
    } catch (error) {
      if (!hasCode(error, "STORE_FULL")) throw error;
      return this.#run(scripts.CHANGE_WHEN_FULL, { changes: given.map(({ marks }) => ({ marks })) });
    }
  }

  async logAfter(after: number): Promise<Log> {
    const [top, flat] = await this.#run(scripts.LOG, { after });
    const marks = flat?.flatMap((mark, at): [string, number][] => (at % 2 ? [] : [[mark, Number(flat[at + 1])]]));
    return { top, marks };
  }

  async ids(cursor = "0"): Promise<IdPage> {
    const [next, flat] = await this.#run(scripts.IDS, { cursor });
    return { ids: flat.filter((_, at) => at % 2 === 0), cursor: next === "0" ? undefined : next };
  }

  async dropInvalid(ids: string[]): Promise<void> {
    await this.#run(scripts.DROP_INVALID, { ids });
  }

  async sweep(): Promise<boolean> {
    return (await this.#run(scripts.SWEEP, {})) !== null;
  }

  #run<Reply>(script: Script<Reply>, request: object): Promise<Reply> {
    const { namespace, bounds } = this.#settings;
    return this.#db.run(script, this.#partition, { namespace, ...bounds, ...request });
  }
}
