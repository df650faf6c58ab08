import { type Command, Option } from "commander";
import type { Client } from "../../client/client.js";
import { isSame } from "../../client/subscriptions.js";
import { checkSubscriptions } from "../../config/contracts.js";
import type { Project } from "../../config/project.js";
import type { Filter, FilterScope } from "../../model/filter.js";
import { FILTER_SCOPES } from "../../model/filter.js";
import { toJson } from "../../model/json-text.js";
import { describe } from "../../model/options.js";
import { matches } from "../../model/patterns.js";
import type { Topic } from "../../model/topic.js";
import { contractFor, noCheckOption } from "../contract.js";
import { addDefaultList, headerOption, jsonArgument, maxPayloadOption, misuse } from "../flags.js";
import { withReader } from "../look.js";
import { countOf, print, printable, table } from "../output.js";
import { type GlobalOptions, loadProject, withClient } from "../session.js";

export function addPublish(program: Command): void {
  const command = program
    .command("publish")
    .description("add one job for each subscription of a topic")
    .argument("<topic>")
    .argument("<json>", "the payload")
    .option("--tenant <tenant>", "the jobs' tenant")
    .addOption(headerOption())
    .addOption(maxPayloadOption())
    .addOption(noCheckOption());
  command.action(async (topic: string, json: string) => {
    const options = command.optsWithGlobals<
      GlobalOptions & { check: boolean; tenant?: string; header?: Record<string, string> }
    >();
    const { tenant, header: headers } = options;
    const payload = jsonArgument(json, "payload");
    const project = await loadProject(options);
    const topicFor = await contractFor<Topic>(project, "topic", topic, options);
    const result = await withClient(project, async (client) => {
      await assertSubscribed(client, project, topic);
      return client.publish(await topicFor(client), payload, { tenant, headers });
    });
    const queues = printable(result.jobs.map(({ queue }) => queue).join(", "));
    print(options, result, () =>
      queues ? `Enqueued ${countOf(result.jobs.length)}, in ${queues}.` : "No subscription matches.",
    );
  });
}

/** A subscription that is only in the file would miss the message. */
async function assertSubscribed(client: Client, project: Project, topic: string): Promise<void> {
  const stored = await client.subscriptions.list();
  const absent = (await checkSubscriptions(project)).find(
    (one) => matches(one.topic, topic) && !stored.some((other) => isSame(one, other)),
  );
  if (!absent) return;
  throw misuse(
    `The configuration subscribes ${absent.queue} to ${absent.topic}, but that is not stored yet. Run "aftercommit work" first.`,
  );
}

export function addSubscriptions(program: Command): void {
  const parent = program.command("subscriptions").description("list, add or remove the subscriptions of topics");
  const globals = (): GlobalOptions => parent.optsWithGlobals();
  const forOne = (name: string, about: string): Command =>
    parent.command(name).description(about).argument("<topic>", "a name, or a pattern in quotes").argument("<queue>");

  addDefaultList(parent)
    .description("show each subscription with its filter")
    .action(async () => {
      const all = await withReader(globals(), (client) => client.subscriptions.list());
      const rows = all.map(({ topic, queue, filter, scope }) => [
        topic,
        queue,
        filter ? `${scope} ${toJson(filter)}` : "",
      ]);
      print(globals(), all, () =>
        rows.length === 0 ? "There are no subscriptions." : table([["topic", "queue", "filter"], ...rows]),
      );
    });
  forOne("add", "add it, or replace its filter")
    .option("--filter <json>", "a filter policy in the language of Amazon SNS")
    .addOption(new Option("--scope <scope>", "what the filter reads (default: payload)").choices(FILTER_SCOPES))
    .action(async (topic: string, queue: string, { filter: json, scope }: { filter?: string; scope?: FilterScope }) => {
      const filter = json === undefined ? undefined : (jsonArgument(json, "--filter") as Filter);
      await withClient(globals(), (client) => client.subscribe(topic, queue, { filter, scope }));
      print(globals(), { topic, queue }, () => "Added it.");
    });
  forOne("remove", "remove it, until a process subscribes again").action(async (topic: string, queue: string) => {
    const removed = await withClient(globals(), (client) => client.subscriptions.remove(topic, queue));
    if (!removed) throw misuse(`${describe(queue)} has no subscription of ${describe(topic)}.`);
    print(globals(), { removed }, () => "Removed it.");
  });
}
