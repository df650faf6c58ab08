import { extname } from "node:path";
import type { CsvOptions } from "./csv.js";
import { decode, detectEncoding } from "./encoding.js";
import { type Entry, fileError } from "./entry.js";
import { readJson } from "./json.js";
import type { Source } from "./source.js";

export const FORMATS = ["json", "jsonl", "csv"] as const;
type Format = (typeof FORMATS)[number];

export interface ReadOptions extends Omit<CsvOptions, "name" | "sample"> {
  format?: Format;
  encoding?: string;
}

const BY_EXTENSION = new Map<string, Format>([
  [".json", "json"],
  [".jsonl", "jsonl"],
  [".ndjson", "jsonl"],
  [".csv", "csv"],
  [".tsv", "csv"],
]);
const SAMPLE_LENGTH = 256 * 1024;

/** Works out the encoding and the format, and gives the records to be read one by one. */
export async function readEntries(source: Source, options: ReadOptions): Promise<AsyncIterable<Entry>> {
  const { name } = source;
  const encoding = await detectEncoding(source, options.encoding);
  let sample = "";
  for await (const piece of decode(source, encoding)) {
    sample += piece;
    if (sample.length >= SAMPLE_LENGTH) break;
  }
  const format = options.format ?? BY_EXTENSION.get(extname(name).toLowerCase()) ?? formatOf(sample, name);
  const pieces = decode(source, encoding);
  if (format === "csv") return (await import("./csv.js")).readCsv(pieces, { ...options, name, sample });
  const entries = readJson(pieces, { name, unwrap: format === "json", maxLength: options.maxLength });
  return format === "jsonl" && !options.format ? refuseLoneArray(entries, name) : entries;
}

/** A list of payloads is often saved under the name of JSON Lines. */
async function* refuseLoneArray(entries: AsyncIterable<Entry>, name: string): AsyncGenerator<Entry> {
  let count = 0;
  let last: Entry | undefined;
  for await (last of entries) {
    count++;
    yield last;
  }
  if (count !== 1 || !Array.isArray(last?.payload)) return;
  throw fileError(name, last.line, "It is one array. Use --format json for a job an item, or jsonl for one job.");
}

function formatOf(sample: string, name: string): Format {
  const firstLine = sample.trimStart().split("\n", 1)[0]!.trim();
  if (/^([[{]|(-?\d[\d.eE+-]*|true|false|null|)$)/.test(firstLine)) return "json";
  if (!/^"([^"\\]|\\.)*"$/.test(firstLine)) return "csv";
  throw fileError(name, undefined, "It could be JSON Lines or CSV. Say which with --format.");
}
