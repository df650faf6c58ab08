import { type Command, InvalidArgumentError, Option } from "commander";
import type { JobFilter } from "../client/scan.js";
import { AftercommitError, messageOf } from "../model/errors.js";
import { JOB_STATES, type JobState } from "../model/job.js";
import type { Duration } from "../model/time.js";
import { parseExactJson } from "../schema/exact-json.js";

export function integer(text: string): number {
  if (/^-?\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number.");
}

/** The library checks it, and names the forms that it takes. */
export function duration(text: string): Duration {
  return /^\d+$/.test(text) ? Number(text) : (text as Duration);
}

export function jsonArgument(text: string, field: string): unknown {
  try {
    return parseExactJson(text);
  } catch (error) {
    const advice = error instanceof SyntaxError ? ` Write JSON in single quotes, such as '{"id": 1}'.` : "";
    throw new AftercommitError("INVALID_PAYLOAD", `${field}: ${messageOf(error).replace(/\.?$/, ".")}${advice}`, {
      field,
    });
  }
}

export function misuse(message: string): AftercommitError {
  return new AftercommitError("INVALID_ARGUMENT", message);
}

/** The subcommand that runs when none is named. A mistyped one would otherwise count as its argument. */
export function addDefaultList(parent: Command): Command {
  const list = parent.command("list", { isDefault: true }).allowExcessArguments();
  return list.hook("preAction", ({ args: [word] }) => {
    const known = parent.commands.map((command) => command.name()).join(", ");
    if (word !== undefined) list.error(`unknown command '${word}'. The commands of ${parent.name()} are ${known}.`);
  });
}

export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",")];
}

export function headerOption(): Option {
  return pairsOption("--header <name=value>", "can be repeated");
}

export function pairsOption(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text, earlier: Record<string, string> = {}) => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
    if (name === undefined) throw new InvalidArgumentError("It must be NAME=VALUE.");
    return { ...earlier, [name]: value! };
  });
}

export function maxPayloadOption(): Option {
  return new Option("--max-payload-bytes <n>", "the limit for one payload (default: 2 MiB)").argParser(integer);
}

export interface FilterFlags {
  state?: JobState[];
  tenant?: string;
  orderKey?: string;
  payload?: string;
}

export function addFilterFlags(command: Command): Command {
  return command
    .option("--state <states>", `one or more of ${JOB_STATES.join(",")}`, commaList)
    .option("--tenant <tenant>", "only this tenant's jobs")
    .option("--order-key <key>", "only jobs with this order key")
    .option("--payload <json>", "only jobs whose payload contains these fields");
}

export function toFilter({ state, tenant, orderKey, payload }: FilterFlags): JobFilter {
  const filter = {
    state,
    tenant,
    orderKey,
    payload: payload === undefined ? undefined : jsonArgument(payload, "--payload"),
  };
  return Object.fromEntries(Object.entries(filter).filter(([, value]) => value !== undefined));
}

export function hasFilter({ state, tenant, orderKey, payload }: FilterFlags): boolean {
  return (state ?? tenant ?? orderKey ?? payload) !== undefined;
}
