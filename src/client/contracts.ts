import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Engine } from "../engine/engine.js";
import { compileStored, type StoredSchema } from "../model/contract.js";
import { checkNoOptions, invalidOption } from "../model/options.js";
import { defineQueue, isDefinition, type Queue } from "../model/queue.js";
import { defineTopic, isTopic, type Topic } from "../model/topic.js";
import { type ContractProblem, checkContract, storedSchemaOf } from "./contract-check.js";

export interface Contract {
  kind: "queue" | "topic";
  name: string;
  description: string | undefined;
  /** It is empty if its schema cannot be exported as JSON Schema. */
  schema: Record<string, unknown> | undefined;
  annotations: Record<string, unknown> | undefined;
}

/** A definition, whatever its payload. */
export type Definition = Pick<Queue | Topic, "kind" | "name">;

/** `client.contracts`: the schemas of queues and topics, as the store has them. */
export class Contracts {
  readonly #engine: Engine;
  readonly #compiled = new Map<string, { text: string; schema: StandardSchemaV1 }>();

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Every stored queue and then every stored topic, by name. */
  async list(options?: never): Promise<Contract[]> {
    checkNoOptions(options, "list");
    const { catalog, topics } = this.#engine;
    await catalog.flush();
    const queues = [...(await catalog.refresh())].map(([name, { stated }]) => toContract("queue", name, stated));
    const others = [...(await topics.read())].map(([name, stated]) => toContract("topic", name, stated));
    return [queues, others].flatMap((all) => all.sort((a, b) => (a.name < b.name ? -1 : 1)));
  }

  /** A definition for producers, which checks the contract as it is stored now. Its use stores nothing. */
  async queue(name: string): Promise<Queue> {
    const plain = defineQueue(name);
    return Object.freeze({ ...plain, schema: this.#compile(plain, await storedSchemaOf(this.#engine, plain)) });
  }

  async topic(name: string): Promise<Topic> {
    const plain = defineTopic(name);
    const stored = await storedSchemaOf(this.#engine, plain);
    return Object.freeze({ ...plain, jsonSchema: stored?.jsonSchema, schema: this.#compile(plain, stored) });
  }

  /** What would break if this definition replaced the stored one. It changes nothing. */
  async check(definition: Definition, options?: never): Promise<ContractProblem[]> {
    checkNoOptions(options, "check");
    return checkContract(this.#engine, toDefinition(definition));
  }

  #compile({ kind, name }: Definition, stored: StoredSchema | undefined): StandardSchemaV1 | undefined {
    if (!stored) return undefined;
    const [owner, text] = [`The stored contract of the ${kind} ${name}`, JSON.stringify(stored)];
    if (this.#compiled.get(owner)?.text !== text)
      this.#compiled.set(owner, { text, schema: compileStored(stored, owner) });
    return this.#compiled.get(owner)!.schema;
  }
}

/** @internal */
export function toDefinition(given: unknown): Queue | Topic {
  if (isTopic(given) || isDefinition(given)) return given;
  throw invalidOption("definition", "the result of defineQueue() or defineTopic()", given);
}

/** @internal */
export function toContract(kind: Contract["kind"], name: string, stated: Queue["stated"]): Contract {
  return structuredClone({
    kind,
    name,
    description: stated.description ?? undefined,
    schema: stated.jsonSchema ?? undefined,
    annotations: stated.annotations ?? undefined,
  });
}
