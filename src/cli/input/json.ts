import { messageOf } from "../../model/errors.js";
import { parseExactJson } from "../../schema/exact-json.js";
import { countLineBreaks, type Entry, fileError } from "./entry.js";

interface JsonOptions {
  name: string;
  /** Whether an array around the whole file is a list of payloads, and not one payload. */
  unwrap: boolean;
  maxLength: number;
}

/** The values of a JSON array, or of JSON texts that follow one another, as JSON Lines do. */
export async function* readJson(pieces: AsyncIterable<string>, options: JsonOptions): AsyncGenerator<Entry> {
  const splitter = new Splitter(options);
  for await (const piece of pieces) yield* splitter.read(piece);
  yield* splitter.end();
}

/** Finds where each value ends, so that only one is in memory at a time. JSON.parse checks its syntax. */
class Splitter {
  readonly #options: JsonOptions;
  /** What may come next outside a value. `top` is outside any array. */
  #expects: "start" | "top" | "first" | "item" | "comma" | "nothing" = "start";
  #line = 1;
  #value: { line: number; text: string; depth: number; inString: boolean; escaped: boolean } | undefined;

  constructor(options: JsonOptions) {
    this.#options = options;
  }

  *read(piece: string): Generator<Entry> {
    let start = 0;
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at]!;
      if (this.#value && this.#endsBefore(character)) yield this.#finish(piece.slice(start, at));
      if (!this.#value && this.#startsValue(character)) {
        this.#value = { line: this.#line, text: "", depth: 0, inString: false, escaped: false };
        start = at;
      }
      if (this.#value && this.#endsWith(character)) yield this.#finish(piece.slice(start, at + 1));
      if (character === "\n") this.#line++;
    }
    if (!this.#value) return;
    this.#value.text += piece.slice(start);
    if (this.#value.text.length > this.#options.maxLength) {
      throw this.#error("The value that starts here is too large, or is never closed.", this.#value.line);
    }
  }

  *end(): Generator<Entry> {
    if (this.#value) yield this.#finish("");
    if (["first", "item", "comma"].includes(this.#expects)) throw this.#error('The file ends before its array\'s "]".');
  }

  #startsValue(character: string): boolean {
    const expects = this.#expects;
    if (character.trim() === "") return false;
    if (expects === "start" && character === "[" && this.#options.unwrap) this.#expects = "first";
    else if (expects === "comma" && character === ",") this.#expects = "item";
    else if ((expects === "comma" || expects === "first") && character === "]") this.#expects = "nothing";
    else if (expects === "comma") throw this.#error('A "," or "]" is missing after an item of the array.');
    else if (expects === "nothing") throw this.#error("More follows the array. For one a line, use --format jsonl.");
    else if (",]}".includes(character)) throw this.#error(`There is a "${character}" where a value should start.`);
    else return true;
    return false;
  }

  /** Numbers and words have no closing character. */
  #endsBefore(character: string): boolean {
    const { depth, inString } = this.#value!;
    return depth === 0 && !inString && ",]\n".includes(character);
  }

  #endsWith(character: string): boolean {
    const value = this.#value!;
    if (value.inString) {
      if (character === "\n") throw this.#error("Text in quotes is not closed on its line.");
      if (!value.escaped && character === '"') value.inString = false;
      value.escaped = !value.escaped && character === "\\";
      return !value.inString && value.depth === 0;
    }
    if (character === '"') value.inString = true;
    else if (character === "{" || character === "[") value.depth++;
    else if (character === "}" || character === "]") return --value.depth <= 0;
    return false;
  }

  #finish(rest: string): Entry {
    const { line } = this.#value!;
    const text = this.#value!.text + rest;
    this.#value = undefined;
    this.#expects = this.#expects === "start" || this.#expects === "top" ? "top" : "comma";
    try {
      return { payload: parseExactJson(text), line, length: text.length };
    } catch (error) {
      const [place = "", position = 0] = /(?: in JSON)? at position (\d+)(?: \(.*\))?/.exec(messageOf(error)) ?? [];
      const faultLine = line + countLineBreaks(text.slice(0, Number(position)).trimEnd());
      const problem = messageOf(error).replace(place, "").replace(/\s+/g, " ");
      throw this.#error(error instanceof SyntaxError ? `This is not valid JSON: ${problem}` : problem, faultLine);
    }
  }

  #error(problem: string, line = this.#line): Error {
    return fileError(this.#options.name, line, problem);
  }
}
