import type { Topic, TopicRecord } from "../model/topic.js";
import type { Context } from "./context.js";
import { FirstUses } from "./first-uses.js";

/** Keeps each topic's contract in the store, for processes that have only its name. */
export class Topics {
  readonly #context: Context;
  readonly #firstUses: FirstUses<Topic>;

  constructor(context: Context) {
    this.#context = context;
    this.#firstUses = new FirstUses(
      context,
      "a topic's contract",
      (topic) => topic.stated,
      (topic) => this.add(topic),
    );
  }

  /** A plain name makes a new definition at each call, which is not worth remembering. */
  declare(topic: Topic): void {
    if (Object.keys(topic.stated).length > 0) this.#firstUses.use(topic);
  }

  async add(topic: Topic): Promise<void> {
    const { name, stated } = topic;
    const { backend } = this.#context;
    for (;;) {
      const { value: old = "{}", version = 0 } = (await backend.readRecords("topic", name))[0] ?? {};
      const value = JSON.stringify({ ...JSON.parse(old), ...stated });
      if (value === old || (await backend.writeRecord({ kind: "topic", name, value, version }))) return;
    }
  }

  /** All of them, or the one of this name. */
  async read(name?: string): Promise<Map<string, TopicRecord>> {
    await this.#firstUses.flush();
    const records = await this.#context.backend.readRecords("topic", name);
    return new Map(records.map((record) => [record.name, JSON.parse(record.value)]));
  }
}
