import { isUtf8 } from "node:buffer";
import { describe } from "../../model/options.js";
import { misuse } from "../flags.js";
import { notice } from "../output.js";
import { countLineBreaks, fileError } from "./entry.js";
import type { Source } from "./source.js";

const SAVE_AS = "Save it as UTF-8, or name its encoding with --encoding.";
const EXPORT = "is not text. Export or unpack it as CSV or JSON.";

/** By a file's first bytes, in hexadecimal. */
const MARKS: [start: RegExp, meaning: { encoding: string } | { problem: string }][] = [
  [/^(fffe0000|0000feff)/, { problem: "It is UTF-32. Save it as UTF-8." }],
  [/^(504b0304|d0cf11e0)/, { problem: `A spreadsheet or ZIP file ${EXPORT}` }],
  [/^1f8b/, { problem: `A gzip file ${EXPORT}` }],
  [/^efbbbf/, { encoding: "utf-8" }],
  [/^(fffe|(?!00)..00)/, { encoding: "utf-16le" }],
  [/^(feff|00(?!00))/, { encoding: "utf-16be" }],
];

/** A byte-order mark wins over `stated`. */
export async function detectEncoding(source: Source, stated: string | undefined): Promise<string> {
  const { value: head = Buffer.alloc(0) } = await source.bytes().next();
  const mark = MARKS.find(([start]) => start.test(head.subarray(0, 4).toString("hex")))?.[1];
  if (mark && "problem" in mark) throw fileError(source.name, 1, mark.problem);
  if (mark) return mark.encoding;
  if (stated === undefined) return utf8OrWindows1252(source);
  try {
    return new TextDecoder(stated).encoding;
  } catch {
    throw misuse(`--encoding must be a name such as utf-8, windows-1250 or shift_jis, but it is ${describe(stated)}.`);
  }
}

// Western text has its accented letters singly or in pairs, and Windows-1252 leaves five bytes unused.
const NOT_WESTERN = /[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{5}/;

async function utf8OrWindows1252(source: Source): Promise<string> {
  const first: { utf8?: number; other?: number; foreign?: number } = {};
  let line = 1;
  let carried = "";
  const inspect = (text: string): void => {
    for (const [run] of text.matchAll(/\n|[\x80-\xff]+/g)) {
      if (run === "\n") line++;
      else if (isUtf8(Buffer.from(run, "latin1"))) first.utf8 ??= line;
      else {
        first.other ??= line;
        if (NOT_WESTERN.test(run)) first.foreign ??= line;
      }
    }
  };
  for await (const chunk of source.bytes()) {
    // A character may span two chunks, so the last one that is not ASCII waits for the next.
    const text = carried + chunk.toString("latin1");
    carried = /[\xc0-\xff][\x80-\xbf]{0,3}$/.exec(text.slice(-4))?.[0] ?? "";
    inspect(text.slice(0, text.length - carried.length));
  }
  inspect(carried);

  if (first.other === undefined) return "utf-8";
  if (first.foreign !== undefined) {
    throw fileError(source.name, first.foreign, `The text is neither UTF-8 nor Windows-1252. ${SAVE_AS}`);
  }
  if (first.utf8 !== undefined) {
    throw fileError(source.name, first.other, `The file mixes UTF-8 with bytes that are not. ${SAVE_AS}`);
  }
  notice(`${source.name}, line ${first.other}: not UTF-8, so the file is read as Windows-1252. See --encoding.`);
  return "windows-1252";
}

/** The file's text in pieces, with every line break as "\n". */
export async function* decode(source: Source, encoding: string): AsyncGenerator<string> {
  const strict = new TextDecoder(encoding, { fatal: true });
  // It runs beside the strict one, and shows where in a piece the fault lies.
  const lenient = new TextDecoder(encoding);
  let line = 1;
  let carried = "";
  const next = (bytes?: Buffer): string => {
    const options = { stream: bytes !== undefined };
    let text = carried + lenient.decode(bytes, options);
    // A "\r" may be half of a line break, and old Windows tools end a file with Ctrl-Z.
    carried = ["\r", "\x1a"].includes(text.slice(-1)) ? text.slice(-1) : "";
    text = text.slice(0, text.length - carried.length).replace(/\r\n?/g, "\n");
    const failAt = (character: string, problem: string): Error =>
      fileError(source.name, line + countLineBreaks(text.split(character, 1)[0]!), `${problem} ${SAVE_AS}`);
    try {
      strict.decode(bytes, options);
    } catch {
      throw failAt("\ufffd", `The text is not valid ${encoding}.`);
    }
    if (text.includes("\0")) throw failAt("\0", "There is a NUL byte, which text does not have.");
    line += countLineBreaks(text);
    return text;
  };
  for await (const bytes of source.bytes()) yield next(bytes);
  yield next();
}
