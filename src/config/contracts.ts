import { resolve } from "node:path";
import { toSubscription } from "../client/subscriptions.js";
import { AftercommitError } from "../model/errors.js";
import { invalidOption } from "../model/options.js";
import { defineQueue, isDefinition, type Queue, type QueueOptions } from "../model/queue.js";
import { defineTopic, isTopic, type Topic } from "../model/topic.js";
import { isDataFile } from "./files.js";
import type { Path } from "./layer.js";
import type { Project } from "./project.js";
import { SchemaFiles } from "./schema-files.js";

/** A JSON Schema's file, a module's export, or the schema itself. */
async function loadSchema(project: Project, path: Path, reference: unknown): Promise<QueueOptions["schema"]> {
  if (typeof reference !== "string" || !isDataFile(reference.replace(/#.*$/s, ""))) {
    return project.load(path, reference) as Promise<QueueOptions["schema"]>;
  }
  const files = new SchemaFiles();
  // A reference by $id may lead to any file that is listed.
  for (const entry of project.config.generate?.schemas ?? []) {
    await files.read(resolve(project.folder, typeof entry === "string" ? entry : entry.file));
  }
  return files.load(resolve(project.folder, reference));
}

async function loadQueue(project: Project, name: string): Promise<Queue> {
  const { handler, concurrency, abortGrace, batch, ...policy } = project.config.queues![name]!;
  const schema = policy.schema && (await loadSchema(project, ["queues", name, "schema"], policy.schema));
  return project.at(["queues", name], () => defineQueue(name, { ...policy, schema } as QueueOptions));
}

async function loadTopic(project: Project, name: string): Promise<Topic> {
  const { schema: reference, ...rest } = project.config.topics![name]!;
  const schema = await loadSchema(project, ["topics", name, "schema"], reference);
  return project.at(["topics", name], () => defineTopic(name, { ...rest, schema }));
}

/** The definitions of `queues`, `topics` and `contracts`, or only those of one name. Queues come first, by name. */
export async function loadContracts(project: Project, only?: string): Promise<(Queue | Topic)[]> {
  const { queues = {}, topics = {}, contracts = [] } = project.config;
  const isWanted = (name: string): boolean => only === undefined || name === only;
  const all: (Queue | Topic)[] = [];
  for (const name of Object.keys(queues).filter(isWanted)) all.push(await loadQueue(project, name));
  for (const name of Object.keys(topics).filter(isWanted)) all.push(await loadTopic(project, name));
  for (const [index, entry] of contracts.entries()) {
    const exported = await project.at(["contracts", index], async () => {
      const values = typeof entry === "string" ? await (await project.modules()).exportsOf(entry) : [entry];
      const found = values.filter((value) => isDefinition(value) || isTopic(value));
      if (found.length > 0) return found;
      throw invalidOption("", "a module that exports results of defineQueue() or defineTopic()", entry, "It");
    });
    all.push(...exported.filter(({ name }) => isWanted(name)));
  }
  const byName = new Map<string, Queue | Topic>();
  for (const definition of all) {
    const key = `${definition.kind} ${definition.name}`;
    const other = byName.get(key);
    if (other?.schema && definition.schema && other.schema !== definition.schema) {
      throw new AftercommitError("INVALID_CONFIG", `The ${key} is given two schemas. Keep one.`, {
        field: "contracts",
      });
    }
    byName.set(key, other ? overlay(other, definition) : definition);
  }
  return [...byName.keys()].sort().map((key) => byName.get(key)!);
}

/** The configuration's options win over those of a module's definition. */
function overlay<Definition extends Queue | Topic>(first: Definition, second: Definition): Definition {
  const given = Object.entries(first).filter(([, value]) => value !== undefined);
  return { ...second, ...Object.fromEntries(given), stated: { ...second.stated, ...first.stated } };
}

type Subscription = ReturnType<typeof toSubscription>;

/** As they would be stored. */
export async function checkSubscriptions(project: Project): Promise<Subscription[]> {
  const checked: Subscription[] = [];
  for (const [index, { topic, queue, ...options }] of (project.config.subscriptions ?? []).entries())
    checked.push(await project.at(["subscriptions", index], () => toSubscription(topic, queue, options)));
  return checked;
}
