import type { IncomingMessage, ServerResponse } from "node:http";
import type { Client } from "../client/client.js";
import { AftercommitError } from "../model/errors.js";
import { checkOptions } from "../model/options.js";
import { Dispatcher } from "./dispatcher.js";
import { fromRequest, toResponse } from "./http/fetch.js";
import { NodeIncoming, send } from "./http/node.js";
import { HANDLER_OPTIONS, type HandlerOptions, parseSettings } from "./options.js";

export interface ServerHandler {
  /** For Hono, Next.js and whatever else speaks of `Request` and `Response`. */
  fetch(request: Request): Promise<Response>;
  /** For Express and node:http. */
  listener(request: IncomingMessage, response: ServerResponse): void;
  /** Answers the requests that wait for a job. The clients stay open. */
  close(): Promise<void>;
}

/** The REST API, discovery and the console, to mount in an application. */
export function createHandler(client: Client, options: HandlerOptions = {}): ServerHandler {
  checkOptions(options, HANDLER_OPTIONS, "createHandler");
  const settings = parseSettings(client, options);
  if (settings.tokens.callers.length === 0 && !settings.authenticate) {
    const message = "Nobody could sign in. Set AFTERCOMMIT_TOKEN, or give a token, credentials or authenticate.";
    throw new AftercommitError("INVALID_OPTION", message, { field: "token" });
  }
  const dispatcher = new Dispatcher(settings);
  return {
    fetch: async (request) => toResponse(request, await dispatcher.answer(fromRequest(request))),
    listener: (request, response) =>
      void dispatcher.answer(new NodeIncoming(request, response)).then((reply) => send(response, reply)),
    close: () => dispatcher.close(),
  };
}
