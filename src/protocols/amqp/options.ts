import { checkInteger, checkOptions } from "../../model/options.js";
import { type Duration, parseDuration } from "../../model/time.js";

export interface AmqpOptions {
  /** With 0 it takes a free one. */
  port: number;
  /** A client that sends nothing for this long has gone. Default 2 minutes, at most a day. 0 turns it off. */
  idleTimeout?: Duration;
}

export interface AmqpSettings {
  port: number;
  idleTimeout: number;
}

export const LONGEST_IDLE = 24 * 3_600_000;

export function parseAmqpOptions(options: AmqpOptions): AmqpSettings {
  checkOptions(options, ["port", "idleTimeout"], "amqp");
  const { port, idleTimeout = "2m" } = options;
  return {
    port: checkInteger(port, "amqp.port", 0, 65_535),
    idleTimeout: Math.min(parseDuration(idleTimeout, "amqp.idleTimeout"), LONGEST_IDLE),
  };
}
