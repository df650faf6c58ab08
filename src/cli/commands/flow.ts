import { type Command, InvalidArgumentError, Option } from "commander";
import type { Client } from "../../client/client.js";
import type { LimitChanges } from "../../client/controls.js";
import type { Limit } from "../../model/limit.js";
import { describe } from "../../model/options.js";
import { type Duration, formatDuration } from "../../model/time.js";
import { duration, integer, misuse } from "../flags.js";
import { withReader } from "../look.js";
import { describePause, notice, print, printable, table } from "../output.js";
import { type GlobalOptions, withClient } from "../session.js";

interface Options extends GlobalOptions, Limit {
  tenant?: string;
  eachTenant?: boolean;
  none?: boolean;
  reset?: boolean;
}

export const addPause = (program: Command): void => addSwitch(program, "pause", "stop a queue in every process");
export const addResume = (program: Command): void => addSwitch(program, "resume", "end a queue's pause");

function addSwitch(program: Command, action: "pause" | "resume", about: string): void {
  const command = program
    .command(action)
    .description(about)
    .argument("<queue>")
    .option("--tenant <tenant>", "for this tenant only");
  command.action((queue: string) => {
    const options = command.optsWithGlobals<Options>();
    const { tenant } = options;
    return changeAndShow(queue, options, (client) =>
      client.queues[action](queue, tenant === undefined ? {} : { tenant }),
    );
  });
}

export function addLimit(program: Command): void {
  const command = program
    .command("limit")
    .description("show a queue's limits, or replace one for every process")
    .argument("<queue>")
    .option("--concurrency <n>", "how many jobs may run at once", integer)
    .option("--rate <max/per>", "such as 100/1m", rate)
    .addOption(new Option("--none", "no limit").conflicts(["concurrency", "rate"]))
    .addOption(new Option("--reset", "go back to the definition's limit").conflicts(["concurrency", "rate", "none"]))
    .addOption(new Option("--each-tenant", "the limit of each tenant").conflicts("tenant"))
    .option("--tenant <tenant>", "the limit of this tenant");
  command.action((queue: string) => {
    const options = command.optsWithGlobals<Options>();
    const changes = toChanges(options);
    return changeAndShow(queue, options, changes && ((client) => client.queues.setLimits(queue, changes)));
  });
}

function toChanges({ concurrency, rate, none, reset, tenant, eachTenant }: Options): LimitChanges | undefined {
  if ((concurrency ?? rate ?? none ?? reset) === undefined) return undefined;
  const limit = reset ? null : { concurrency, rate };
  if (tenant !== undefined) return { tenants: { [tenant]: limit } };
  return eachTenant ? { tenantLimit: limit } : { limit };
}

function rate(text: string): { max: number; per: Duration } {
  const [, max, per] = /^(\d+)\/(.*[a-z])$/.exec(text) ?? [];
  if (per === undefined) throw new InvalidArgumentError("It must be a count and a duration, such as 100/1m.");
  return { max: integer(max!), per: duration(/^[a-z]/.test(per) ? `1${per}` : per) };
}

function changeAndShow(queue: string, options: Options, change?: (client: Client) => Promise<void>): Promise<void> {
  return (change ? withClient : withReader)(options, async (client) => {
    const existed = (await client.queues.get(queue)) !== undefined;
    if (!existed && !change) throw noSuchQueue(queue);
    await change?.(client);
    if (!existed) notice(`There was no queue ${describe(queue)} until now. Check the name.`);
    const { paused, fair, limit, tenantLimit, tenants } = (await client.queues.get(queue))!;
    print(options, { queue, paused, fair, limit, tenantLimit, tenants }, () =>
      table([
        ["paused", describePause(paused)],
        ["limit", describeLimit(limit)],
        ["each tenant", describeLimit(tenantLimit)],
        ...Object.entries(tenants).map(([tenant, own]) => [`tenant ${tenant}`, describeLimit(own)]),
      ]),
    );
  });
}

function describeLimit({ concurrency, rate }: Limit<number>): string {
  const parts = [concurrency && `${concurrency} at once`, rate && `${rate.max} per ${formatDuration(rate.per)}`];
  return parts.filter(Boolean).join(", ") || "none";
}

export function addKeys(program: Command): void {
  const command = program
    .command("keys")
    .description("list a queue's blocked order keys")
    .argument("<queue>")
    .option("--limit <n>", "the size of a page (default: 100)", integer)
    .option("--cursor <key>", "start at this key");
  command.action(async (queue: string) => {
    const options = command.optsWithGlobals<GlobalOptions & { limit?: number; cursor?: string }>();
    const { limit, cursor } = options;
    const page = await withReader(options, async (client) => {
      if (!(await client.queues.get(queue))) throw noSuchQueue(queue);
      return client.queues.blockedKeys(queue, { limit, cursor });
    });
    const rows = page.keys.map(({ key, head, blocked }) => [key, head.id, head.state, blocked]);
    const more = page.cursor === undefined ? "" : `\nThe next page's --cursor is ${printable(page.cursor)}`;
    print(options, page, () =>
      rows.length === 0 ? "No key is blocked." : table([["key", "first job", "its state", "blocked"], ...rows]) + more,
    );
  });
}

function noSuchQueue(queue: string): Error {
  return misuse(`There is no queue ${describe(queue)}.`);
}
