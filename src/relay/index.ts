export { type MoveOptions, type MoveReport, move } from "./move.js";
export { type Relay, type RelayOptions, relay } from "./relay.js";
