import { pipeline, Readable } from "node:stream";
import { CsvError, parse } from "csv-parse";
import { messageOf } from "../../model/errors.js";
import { describe } from "../../model/options.js";
import { countOf, notice } from "../output.js";
import { type CellReader, cellReader } from "./csv-cells.js";
import { detectLayout, isBlank, parserOptions } from "./csv-layout.js";
import { type ColumnRule, columnRules, type Schema } from "./csv-schema.js";
import { countLineBreaks, type Entry, fileError } from "./entry.js";

export interface CsvOptions {
  name: string;
  /** The start of the text. */
  sample: string;
  /** The queue's JSON Schema. */
  schema: Schema | undefined;
  maxLength: number;
  delimiter?: string;
  headerLine?: number;
  decimal?: "." | ",";
}

interface Column {
  name: string;
  read: CellReader;
}

const PROBLEMS: Record<string, string> = {
  CSV_QUOTE_NOT_CLOSED: "A quote is never closed.",
  CSV_MAX_RECORD_SIZE: "The row is too large, or a quote is never closed.",
  CSV_INVALID_CLOSING_QUOTE: 'A cell goes on after its closing quote. Inside quotes, write each " twice.',
  CSV_NON_TRIMABLE_CHAR_AFTER_CLOSING_QUOTE:
    'A cell goes on after its closing quote. Inside quotes, write each " twice.',
  INVALID_OPENING_QUOTE: 'A cell has a quote in its middle. Put the cell in quotes, and write each " in it twice.',
};

/** Each row becomes an object, with the header's names as its keys. */
export async function* readCsv(pieces: AsyncIterable<string>, options: CsvOptions): AsyncGenerator<Entry> {
  const { name, sample, schema } = options;
  const rules = columnRules(schema);
  if (schema && rules.size === 0) {
    notice("The queue's schema gives no columns as JSON Schema, so every cell stays text, which it may refuse.");
  }
  const layout = detectLayout(sample, [...rules.keys()], options);
  if (layout.title !== undefined) {
    notice(`${name}: line ${layout.headerLine} is read as the header, below ${describe(layout.title)}.`);
  }
  // The parser runs ahead of this loop, so its own errors need its own count.
  let parsedUpTo = layout.headerLine;
  const parser = parse({
    ...parserOptions(layout.delimiter),
    trim: layout.padded,
    max_record_size: options.maxLength,
    on_record(cells: string[]) {
      const line = parsedUpTo;
      parsedUpTo += 1 + countLineBreaks(cells.join(""));
      return isBlank(cells) ? null : ({ cells, line } as never);
    },
  });
  const rows = pipeline(Readable.from(fromLine(pieces, layout.headerLine)), parser, () => {});

  let columns: Column[] | undefined;
  try {
    for await (const { cells, line } of rows as AsyncIterable<{ cells: string[]; line: number }>) {
      try {
        if (columns) yield { payload: toPayload(cells, columns), line, length: cells.join().length };
        else columns = toColumns(cells, layout.delimiter, rules, options);
      } catch (error) {
        throw fileError(name, line, messageOf(error));
      }
    }
  } catch (error) {
    throw error instanceof CsvError ? fileError(name, parsedUpTo, PROBLEMS[error.code] ?? error.message) : error;
  }
}

/** What stands above the header need not be valid CSV. */
async function* fromLine(pieces: AsyncIterable<string>, first: number): AsyncGenerator<string> {
  let line = 1;
  for await (let piece of pieces) {
    for (; line < first && piece.includes("\n"); line++) piece = piece.slice(piece.indexOf("\n") + 1);
    if (line === first) yield piece;
  }
}

function toColumns(
  cells: string[],
  delimiter: string,
  rules: Map<string, ColumnRule>,
  { decimal }: CsvOptions,
): Column[] {
  const names = cells.map((cell) => cell.trim());
  while (names.at(-1) === "") names.pop();
  const repeated = names.find((name, index) => name !== "" && names.indexOf(name) < index);
  if (repeated !== undefined) throw new Error(`Two columns are named ${describe(repeated)}. Rename one.`);
  const missing = [...rules].find(([name, { required }]) => required && !names.includes(name))?.[0];
  if (missing !== undefined) throw new Error(`The queue's schema needs a column named ${describe(missing)}.`);
  // Semicolons come from places where a point separates thousands.
  const mark = decimal ?? (delimiter === ";" ? "unknown" : ".");
  return names.map((name) => ({ name, read: cellReader(rules.get(name), name, mark) }));
}

function toPayload(cells: string[], columns: Column[]): Record<string, unknown> {
  const nameless = cells.findIndex((cell, index) => !columns[index]?.name && cell.trim() !== "");
  if (cells.length < columns.length || nameless >= columns.length) {
    const counts = `The row has ${countOf(cells.length, "cell")}, and the header has ${columns.length}.`;
    throw new Error(`${counts} Quote any cell that holds the delimiter, or see --delimiter and --header-line.`);
  }
  if (nameless >= 0) throw new Error(`Column ${nameless + 1} has a value, and no name in the header.`);
  if (columns.length > 1 && columns.every(({ name }, index) => cells[index]!.trim() === name)) {
    throw new Error("The row repeats the header. Remove it.");
  }
  return Object.fromEntries(columns.flatMap(({ name, read }, index) => (name ? [[name, read(cells[index]!)]] : [])));
}
