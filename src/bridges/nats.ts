import type { BridgeKind } from "./bridge.js";
import { natsAddress } from "./nats/address.js";
import { openNatsSink } from "./nats/sink.js";
import { openNatsSource } from "./nats/source.js";

/** `nats://[user:password@ or token@]host:4222/SUBJECT[?stream=…&consumer=…]`, and `natss://` for TLS. */
export const nats: BridgeKind = (url, field) => {
  const address = natsAddress(url, field);
  return {
    openSource: (logger) => openNatsSource(address, logger),
    openSink: /[*>]/.test(address.subject) ? undefined : (logger) => openNatsSink(address, logger),
  };
};
