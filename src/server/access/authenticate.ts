import type { IncomingMessage } from "node:http";
import { messageOf } from "../../model/errors.js";
import type { Settings } from "../options.js";
import { Caller } from "./caller.js";

/** Asks the application's own check, if there is one. Whatever that throws is no fault of the request's. */
export async function askAuthenticate(
  { authenticate }: Settings,
  request: () => Request,
  source?: IncomingMessage,
): Promise<Caller | undefined> {
  try {
    const grant = await authenticate?.(request(), source);
    return grant ? new Caller(grant, "grant") : undefined;
  } catch (cause) {
    throw new Error(`authenticate failed: ${messageOf(cause)}`, { cause });
  }
}
