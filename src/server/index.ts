export type { RouteDestination, RoutedMessage, RouteOptions } from "../routing/options.js";
export type { Credential, Grant, Role } from "./access/caller.js";
export { createHandler, type ServerHandler } from "./handler.js";
export type { HandlerOptions } from "./options.js";
export { type ServeOptions, type Server, serve } from "./serve.js";
