import { checkInteger, checkOptions } from "../../model/options.js";
import { type Duration, parseDuration } from "../../model/time.js";

export interface StompOptions {
  /** For STOMP over TCP. With 0 it takes a free one. WebSocket needs none. */
  port?: number;
  /** The shortest interval that a client can have, in each direction. Default 1 s. 0 turns heart-beats off. */
  heartbeat?: Duration;
  /** The unacknowledged messages of a subscription that states no number. Default 100. */
  prefetch?: number;
}

export interface StompSettings {
  port: number | undefined;
  heartbeat: number;
  prefetch: number;
}

export const MOST_PREFETCH = 10_000;

export function parseStompOptions(options: StompOptions): StompSettings {
  checkOptions(options, ["port", "heartbeat", "prefetch"], "stomp");
  const { port, heartbeat = "1s", prefetch = 100 } = options;
  return {
    port: port === undefined ? undefined : checkInteger(port, "stomp.port", 0, 65_535),
    heartbeat: Math.ceil(parseDuration(heartbeat, "stomp.heartbeat")),
    prefetch: checkInteger(prefetch, "stomp.prefetch", 1, MOST_PREFETCH),
  };
}
