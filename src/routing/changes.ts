// What a destination makes of a message.
import type { Message } from "../bridges/bridge.js";
import { encodeValue } from "../model/codec.js";
import { copyOf } from "../model/copy.js";
import { messageOf, PermanentError } from "../model/errors.js";
import { compileFilter } from "../model/filter.js";
import { forFilter, TYPES_HEADER, typesIn } from "../model/header-types.js";
import { SENSITIVE_HEADER } from "../model/hooks.js";
import { patched } from "../model/merge-patch.js";
import { invalidOption, isPlainObject } from "../model/options.js";
import { parseDuration } from "../model/time.js";
import { CONTENT_TYPE } from "../protocols/bodies.js";
import { HIDDEN_WHOLE } from "../server/conceal.js";
import { checkHeaderChanges } from "./definition.js";
import type { RouteDestination, RoutedMessage } from "./options.js";

export interface Parcel extends Message {
  tenant?: string | undefined;
  priority?: number | undefined;
  delay?: number | undefined;
}

/** It gives undefined for a message that the filter does not pass, and throws a `PermanentError` if a change fails. */
export function compileChanges(destination: RouteDestination, field: string): (parcel: Parcel) => Parcel | undefined {
  const { filter, scope = "payload", headers, payload, delay } = destination;
  const test = typeof filter === "object" ? compileFilter(filter, scope) : undefined;

  const change = (parcel: Parcel): Parcel | undefined => {
    if (test && !test(scope === "payload" ? parcel.payload : forFilter(parcel.headers))) return undefined;
    if (typeof filter === "function" && !valueFor(parcel, filter)) return undefined;
    const copy = { ...parcel };
    if (payload !== undefined) {
      if (typeof payload !== "function" && !isPlainObject(parcel.payload))
        throw invalidOption("payload", "an object, for a patch to apply", parcel.payload);
      copy.payload = typeof payload === "function" ? valueFor(parcel, payload) : patched(parcel.payload, payload);
      copy.jsonText = undefined;
      encodeValue(copy.payload, "payload", Infinity);
      // The new payload may be of another kind, and have a sensitive value in another place.
      const marks = SENSITIVE_HEADER in copy.headers && HIDDEN_WHOLE;
      if (typeof payload === "function") copy.headers = withChanges(copy.headers, { [CONTENT_TYPE]: null, ...marks });
    }
    if (headers !== undefined) copy.headers = withChanges(copy.headers, checkHeaderChanges(valueFor(parcel, headers)));
    if (delay !== undefined) copy.delay = parseDuration(valueFor(parcel, delay), "delay");
    return copy;
  };
  return (parcel) => {
    try {
      return change(parcel);
    } catch (cause) {
      throw new PermanentError(`${field}: ${messageOf(cause)}`, { cause });
    }
  };
}

/** A function gets a copy, since the other destinations share the message. */
function valueFor({ payload, headers, tenant, orderKey }: Parcel, option: unknown): unknown {
  if (typeof option !== "function") return option;
  const value = option(copyOf({ payload, headers, tenant, orderKey }) satisfies RoutedMessage);
  if (!(value instanceof Promise)) return value;
  value.catch(() => {});
  throw new Error("A route's function must not be asynchronous. Use a worker, and job.handOver.");
}

/** A header that is changed is plain text from then on. */
function withChanges(headers: Record<string, string>, changes: Record<string, string | null>): Record<string, string> {
  const types = [...typesIn(headers)].filter(([name]) => !Object.hasOwn(changes, name));
  const typed = types.length > 0 ? JSON.stringify(Object.fromEntries(types)) : null;
  return patched(headers, { ...changes, [TYPES_HEADER]: typed }) as Record<string, string>;
}
