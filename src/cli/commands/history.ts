import type { Command } from "commander";
import { Changes } from "../../changes/changes.js";
import type { ChangeEntry } from "../../changes/entries.js";
import { siteOf } from "../../changes/site.js";
import { toJson } from "../../model/json-text.js";
import { misuse } from "../flags.js";
import { withReader } from "../look.js";
import { print, shorten, table } from "../output.js";
import type { GlobalOptions } from "../session.js";

interface Options extends GlobalOptions {
  column?: string;
  user?: string;
  since?: string;
  until?: string;
  locale?: string;
  children: boolean;
  at?: string;
}

const WIDEST = 60;

export function addHistory(program: Command): void {
  const command = program
    .command("history")
    .description("show the changes of a tracked row, oldest first")
    .argument("<table>")
    .argument("<key...>", "one value for each column of the key")
    .option("--column <name>")
    .option("--user <name>")
    .option("--since <time>", "such as 2030-01-31T09:00:00Z")
    .option("--until <time>")
    .option("--no-children", "leave out the changes of its child rows")
    .option("--locale <tag>", "the language of the labels")
    .option("--at <time>", "show the row as it was then");
  command.action(async (name: string, key: string[]) => {
    const options = command.optsWithGlobals<Options>();
    const { column, user, since, until, locale, children, at } = options;
    if (at !== undefined && (column ?? user ?? since ?? until) !== undefined) throw misuse("--at takes no filter.");
    await withReader(options, async (client) => {
      const changes = new Changes(siteOf(client));
      if (at !== undefined) {
        const row = await changes.asOf(name, key, at);
        const lines = Object.entries(row ?? {}).map(([column, value]) => [column, show(value)]);
        return print(options, row ?? null, () => (row ? table(lines) : "There was no such row."));
      }
      const entries = await changes.history(name, key, { column, user, since, until, locale, children });
      const head = ["time", "user", "operation", "row", "column", "from", "to"];
      print(options, entries, () =>
        entries.length === 0 ? "No change is recorded." : table([head, ...entries.map(toLine)]),
      );
    });
  });
}

function toLine(entry: ChangeEntry): string[] {
  const { at, user = "", operation, tableLabel, name, key, columnLabel = "", from, to, fromName, toName } = entry;
  const row = `${tableLabel} ${name ?? show(key)}`;
  return [at.toISOString(), user, operation, row, columnLabel, show(fromName ?? from), show(toName ?? to)];
}

function show(value: unknown): string {
  if (value === null) return "";
  const text = value instanceof Date ? value.toISOString() : typeof value === "object" ? toJson(value) : String(value);
  return shorten(text, WIDEST);
}
