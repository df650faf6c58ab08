import { isPlainObject } from "../../model/options.js";
import { toBody } from "../../protocols/bodies.js";
import type { Message } from "../bridge.js";
import { headersOrNone, kindOf, quote } from "../extras.js";

const KEY = "aftercommit";

/**
 * An event has no headers, and its detail must be an object. A payload that is one stays on top, where rules expect its
 * fields, and gains one key. The text is spliced, so it keeps its spelling.
 */
export function toDetail(message: Message): string {
  const { payload, id, orderKey } = message;
  const [kind, text] = [kindOf(message), toBody(message)];
  const about = { id, orderKey, headers: headersOrNone(Object.entries(message.headers)) };
  if (!isPlainObject(payload) || Object.hasOwn(payload, KEY))
    return `{"${KEY}":${quote({ body: kind, ...about })},"data":${kind === "json" ? text : quote(text)}}`;
  if (quote(about) === "{}") return text;
  const rest = text.slice(text.indexOf("{") + 1);
  return `{"${KEY}":${quote(about)}${/^\s*}/.test(rest) ? "" : ","}${rest}`;
}
