import type { Filter, FilterScope } from "../model/filter.js";
import type { Duration } from "../model/time.js";

/** What a route's functions see. They must not change it, and must not be asynchronous. */
export interface RoutedMessage<Payload = unknown> {
  readonly payload: Payload;
  readonly headers: Readonly<Record<string, string>>;
  readonly tenant: string | undefined;
  readonly orderKey: string | undefined;
}

type OrCode<Value, Result = Value> = Value | ((message: RoutedMessage<never>) => Result);

/** It has one of `queue`, `topic` and `url`. */
export interface RouteDestination {
  queue?: string;
  /** The queue is in the store of this namespace. */
  namespace?: string;
  topic?: string;
  /** Of another broker. */
  url?: string;
  /** A filter policy in the language of Amazon SNS. */
  filter?: OrCode<Filter, boolean>;
  /** What the filter reads. Default "payload". */
  scope?: FilterScope;
  /** They are added. Null removes one. */
  headers?: OrCode<Record<string, string | null>>;
  /** A JSON merge patch, or a function that gives the new payload. */
  payload?: OrCode<Record<string, unknown>, unknown>;
  delay?: OrCode<Duration>;
}

export interface RouteOptions {
  /** A queue's name, or another broker's URL. */
  from: string;
  /** Text is a queue's name, or a URL. */
  to: readonly (string | RouteDestination)[];
  description?: string;
  /** The queue for what no destination takes, or one refuses. Default: the route's name and ".unroutable". */
  unroutable?: string;
  /** The queue for what has passed `maxHops` routes. Default: the route's name and ".looping". */
  looping?: string;
  /** Default 10. */
  maxHops?: number;
}
