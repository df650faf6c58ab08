import { type Options, parse } from "csv-parse/sync";
import { checkInteger, describe, invalidOption } from "../../model/options.js";
import { countLineBreaks, fileError } from "./entry.js";

export interface Layout {
  delimiter: string;
  headerLine: number;
  /** The first text above the header. */
  title: string | undefined;
  /** The file has a space after each delimiter, which is not part of the cell. */
  padded: boolean;
}

interface Row {
  cells: string[];
  line: number;
  lastLine: number;
}

interface Reading {
  delimiter: string;
  above: Row[];
  header: Row;
  below: Row[];
}

const DELIMITERS = [",", ";", "\t", "|"];
const SAMPLE_ROWS = 100;
const LOOKS_LIKE_DATA = /^\s*[-+]?[\d.,:/T -]+Z?\s*$|\S@\S|:\/\//;
const NOT_A_NAME = /\d|^\s*(n\/?a|null|none|nan|unknown)\s*$/i;

export function parserOptions(delimiter: string): Options {
  return { delimiter, record_delimiter: "\n", relax_column_count: true };
}

export function isBlank(cells: string[]): boolean {
  return filled(cells) === 0;
}

/** Finds the delimiter and the header in the start of a file. `known` are the names in the queue's schema. */
export function detectLayout(
  sample: string,
  known: string[],
  options: { name: string; delimiter?: string; headerLine?: number },
): Layout {
  // Excel reads and writes this first line.
  const declared = /^"?sep=(.)"?\n/.exec(sample)?.[1];
  const stated = options.delimiter?.replace(/^(\\t|tab)$/, "\t") ?? declared;
  if (stated !== undefined && !/^[^"\n\r]$/u.test(stated)) throw invalidOption("--delimiter", "one character", stated);
  const firstLine = checkInteger(options.headerLine ?? (declared ? 2 : 1), "--header-line", 1);
  const text = sample
    .split("\n")
    .slice(firstLine - 1)
    .join("\n");

  const isFixed = options.headerLine !== undefined;
  const readings = (stated ? [stated] : DELIMITERS).flatMap((delimiter) => {
    const rows = sampleRows(text, delimiter, firstLine);
    const at = isFixed ? 0 : headerIndex(rows, known);
    return rows[at] ? [{ delimiter, above: rows.slice(0, at), header: rows[at], below: rows.slice(at + 1) }] : [];
  });
  const best = readings.sort(byPlausibility)[0];
  if (!best) return { delimiter: stated ?? ",", headerLine: firstLine, title: undefined, padded: false };

  const { delimiter, above, header } = best;
  if (!isFixed && !names(header, known) && isDoubtful(best)) {
    const problem = `${describe(header.cells.join(delimiter))} may or may not be the header. If it is, pass --header-line ${header.line}. If not, pass the line that is, or add a row of column names.`;
    throw fileError(options.name, header.line, problem);
  }
  const padded = isPadded(header);
  return { delimiter, headerLine: header.line, title: above[0]?.cells.find((cell) => cell.trim()), padded };
}

function filled(cells: string[]): number {
  return cells.filter((cell) => cell.trim() !== "").length;
}

function isPadded({ cells }: Row): boolean {
  return cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(" "));
}

function names({ cells }: Row, known: string[]): boolean {
  return cells.some((cell) => known.includes(cell.trim()));
}

/** It forgives bad quoting, which the real reading then reports with its line. */
function sampleRows(text: string, delimiter: string, firstLine: number): Row[] {
  const options = { ...parserOptions(delimiter), relax_quotes: true, skip_records_with_error: true, to: SAMPLE_ROWS };
  let next = firstLine;
  const rows = (parse(text, options) as string[][]).map((cells) => {
    const line = next;
    next += 1 + countLineBreaks(cells.join(""));
    return { cells, line, lastLine: next - 1 };
  });
  return rows.filter((row) => !isBlank(row.cells));
}

/** A title has one cell above a table that has more. */
function headerIndex(rows: Row[], known: string[]): number {
  const named = rows.findIndex((row) => names(row, known));
  const wide = rows.findIndex((row) => filled(row.cells) > 1);
  if (named >= 0 && (wide < 0 || named <= wide)) return named;
  const below = rows.slice(wide + 1);
  return wide > 0 && below.length > 0 && shareFitting(rows[wide]!, below) > 0.5 ? wide : 0;
}

function hasData({ cells }: Row): boolean {
  return cells.some((cell) => LOOKS_LIKE_DATA.test(cell));
}

/** The row holds only words, and below one of them there are only numbers, dates or addresses. */
function headsData(row: Row, below: Row[]): boolean {
  const isData = (column: number): boolean => below.every(({ cells }) => LOOKS_LIKE_DATA.test(cells[column] ?? ""));
  return below.length > 0 && !hasData(row) && row.cells.some((cell, column) => cell.trim() !== "" && isData(column));
}

/** A gap follows the first row, and not the second. */
function isSetApart(first: Row, second: Row, third: Row | undefined): boolean {
  return second.line > first.lastLine + 1 && third?.line === second.lastLine + 1;
}

/** The share of rows that are as wide as the header, apart from empty cells at their ends. */
function shareFitting({ cells }: Row, rows: Row[]): number {
  const width = cells.findLastIndex((cell) => cell.trim() !== "") + 1;
  const fitting = rows.filter((row) => row.cells.length >= width && isBlank(row.cells.slice(width)));
  return rows.length === 0 ? 1 : fitting.length / rows.length;
}

function byPlausibility(a: Reading, b: Reading): number {
  const rank = ({ above, header, below }: Reading): number[] => {
    const width = filled(header.cells);
    // With one column, any delimiter that is absent fits. The comma stays first, so its faults are reported.
    return width === 1 ? [0, 0, 0, 0] : [1, shareFitting(header, below), -above.length, width];
  };
  const [first, second] = [rank(a), rank(b)];
  return second.map((value, index) => value - first[index]!).find((difference) => difference !== 0) ?? 0;
}

function isDoubtful({ delimiter, above, header, below }: Reading): boolean {
  // Years are common as column names, but not in the first column.
  if (LOOKS_LIKE_DATA.test(header.cells[0]!) || (above.length > 0 && hasData(header))) return true;
  // A title and a header, or the name of a lone column whose cells hold this character.
  const touchesTitle = above.length === 1 && above[0]!.cells.length === 1 && header.line === above[0]!.lastLine + 1;
  const mayBeProse = ";|".includes(delimiter) || isPadded(header);
  if (touchesTitle && mayBeProse && !headsData(header, below)) return true;
  // A title as wide as the table and then the header, or the header and a row.
  const [first, ...rest] = below;
  if (!first || hasData(first)) return false;
  if (isSetApart(header, first, rest[0])) return true;
  return filled(header.cells) === 1 && !NOT_A_NAME.test(first.cells[0]!) && rest.length > 1 && headsData(first, rest);
}
