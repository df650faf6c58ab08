import { decodeValue, encodeValue } from "../model/codec.js";
import { AftercommitError, messageOf } from "../model/errors.js";
import type { Hooks } from "../model/hooks.js";
import { describe, invalidOption } from "../model/options.js";

// The mark, a plugin's name, a colon and base64. No other stored text starts with this letter.
const CODED = "c";

/** Turns payloads and other values into stored text and back, through the plugins' codecs. */
export class Values {
  readonly #maxBytes: number;
  readonly #codecs: Map<string, NonNullable<Hooks["codec"]>>;

  constructor(maxBytes: number, plugins: readonly Hooks[]) {
    this.#maxBytes = maxBytes;
    this.#codecs = new Map(plugins.flatMap(({ name, codec }) => (codec ? [[name, codec]] : [])));
  }

  encode(value: unknown, field: string, destination: string): string {
    return this.seal(this.plain(value, field), destination);
  }

  plain(value: unknown, field: string): string {
    return encodeValue(value, field, this.#maxBytes);
  }

  seal(plain: string, destination: string): string {
    if (this.#codecs.size === 0) return plain;
    let text = plain;
    for (const [name, codec] of this.#codecs) {
      const bytes = codec.encode(Buffer.from(text), destination);
      if (bytes === undefined) continue;
      if (!(bytes instanceof Uint8Array))
        throw invalidOption("codec.encode", "bytes or undefined", bytes, `What the codec of ${describe(name)} gives`);
      text = `${CODED}${name}:${Buffer.from(bytes).toString("base64")}`;
    }
    return text;
  }

  decode(stored: string): unknown {
    return decodeValue(this.open(stored));
  }

  open(stored: string): string {
    let text = stored;
    while (text[0] === CODED) text = this.#unseal(text);
    return text;
  }

  /** One damaged row must not hide a whole page, so text that cannot be decoded is given as it is. */
  read(text: string | null): unknown {
    try {
      return text === null ? undefined : this.decode(text);
    } catch {
      return text;
    }
  }

  #unseal(text: string): string {
    const colon = text.lastIndexOf(":");
    const name = text.slice(1, colon);
    try {
      const codec = this.#codecs.get(name);
      if (!codec) throw new Error("this process has not loaded it.");
      return Buffer.from(codec.decode(Buffer.from(text.slice(colon + 1), "base64"))).toString();
    } catch (cause) {
      const message = `The value was stored through the plugin ${describe(name)}, and cannot be read: ${messageOf(cause)}`;
      throw new AftercommitError("UNREADABLE_PAYLOAD", message, { cause });
    }
  }
}
