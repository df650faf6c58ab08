import type { Client } from "../client/client.js";
import { toDefinition } from "../client/new-schedule.js";
import { encodeValue } from "../model/codec.js";
import { checkName } from "../model/names.js";
import { describe, invalidOption, isNear } from "../model/options.js";
import type { Queue, QueueArgument } from "../model/queue.js";
import { timetableOf } from "../model/schedule.js";
import { checkSubscriptions, loadContracts } from "./contracts.js";
import type { Path } from "./layer.js";
import type { Project } from "./project.js";

type Action = (client: Client) => unknown;

/** Loads and checks what the configuration declares. Nothing is stored or started until the result is called. */
export async function prepareDeclarations(project: Project): Promise<(client: Client) => Promise<void>> {
  const { queues = {}, subscriptions = [], schedules = {}, modules = [], maxPayloadBytes = Infinity } = project.config;
  const definitions = new Map<unknown, Queue>();
  const defined = (queue: QueueArgument): QueueArgument => definitions.get(queue) ?? queue;
  const actions: Action[] = [];
  const workers: Action[] = [];

  for (const contract of await loadContracts(project)) {
    if (contract.kind === "queue") definitions.set(contract.name, contract);
    actions.push((client) => client.declare(contract));
  }
  for (const [name, { handler, concurrency, abortGrace, batch, ...policy }] of Object.entries(queues)) {
    const path = ["queues", name];
    const definition = definitions.get(name)!;
    if (handler === undefined) {
      if (concurrency ?? abortGrace ?? batch)
        await project.at(path, () =>
          Promise.reject(invalidOption("handler", "given with a worker's options", handler)),
        );
      continue;
    }
    const run = await loadFunction(project, [...path, "handler"], handler);
    // Without a policy of its own it follows the stored one, which an empty definition would replace.
    const queue = Object.keys(policy).length + Object.keys(definition.stated).length > 0 ? definition : name;
    const options = { concurrency, abortGrace };
    workers.push((client) =>
      project.at(path, () =>
        batch ? client.workBatch(queue, run, { ...options, ...batch }) : client.work(queue, run, options),
      ),
    );
  }
  await checkSubscriptions(project);
  for (const { topic, queue, ...options } of subscriptions)
    actions.push((client) => client.subscribe(topic, defined(queue), options));
  for (const [name, given] of Object.entries(schedules)) {
    const options = { ...given, queue: defined(given.queue) };
    await project.at(["schedules", name], async () => {
      checkName(name, "name");
      timetableOf(await toDefinition(options, "UTC", (payload) => encodeValue(payload, "payload", maxPayloadBytes)));
    });
    actions.push((client) => client.schedule(name, options));
  }
  const targets = [...subscriptions, ...Object.values(schedules)].map(({ queue }) => queue);
  actions.push((client) => warnOfMisspelling(client, targets, [...definitions.keys()] as string[]));
  for (const [index, module] of modules.entries())
    actions.push(await loadFunction(project, ["modules", index], module));

  return async (client) => {
    // A handler's first job may publish, so the workers start last.
    for (const action of [...actions, ...workers]) await action(client);
  };
}

/** A queue that is not declared may be another program's, so only a near miss is remarked on. */
function warnOfMisspelling(client: Client, targets: QueueArgument[], declared: string[]): void {
  for (const target of new Set(targets)) {
    if (typeof target !== "string" || declared.includes(target)) continue;
    const near = declared.find((name) => isNear(target, name));
    if (near === undefined) continue;
    const message = `The configuration sends jobs to ${describe(target)}, which it does not declare. Did you mean ${describe(near)}?`;
    client.engine.logger.warn(message);
  }
}

async function loadFunction(project: Project, path: Path, reference: unknown): Promise<(argument: unknown) => unknown> {
  const loaded = await project.load(path, reference);
  return project.at(path, () => {
    if (typeof loaded === "function") return loaded as (argument: unknown) => unknown;
    throw invalidOption("", "a function", loaded, "The module's default export");
  });
}
