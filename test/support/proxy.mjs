import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A loopback proxy in front of the store's server. `onRequest` and `onReply` see each packet with its
 * link, and swallow it by returning false.
 */
export async function startProxy(store) {
  const target = new URL(store.url);
  const links = new Set();
  const proxy = {
    onRequest: () => true,
    onReply: () => true,
    connections: 0,
    /** Drops every packet without a word. Links that were open stay deaf for good. */
    silence() {
      proxy.silent = true;
      for (const link of links) link.deaf = true;
    },
    /** Keeps every packet back until `restore`. */
    hold() {
      proxy.isHolding = true;
      for (const link of links) link.pause();
    },
    restore() {
      proxy.silent = proxy.isHolding = false;
      for (const link of links) link.resume();
    },
    cutAll() {
      for (const link of links) link.cut();
    },
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: Number(target.port), host: "127.0.0.1", noDelay: true });
    const link = {
      deaf: proxy.silent,
      cut: () => [near.destroy(), far.destroy(), links.delete(link)],
      pause: () => [near.pause(), far.pause()],
      resume: () => [near.resume(), far.resume()],
    };
    if (proxy.isHolding) link.pause();
    links.add(link);
    proxy.connections++;
    near.on("data", (data) => link.deaf || proxy.onRequest(data, link) === false || far.write(data));
    far.on("data", (data) => link.deaf || proxy.onReply(data, link) === false || near.write(data));
    for (const socket of [near, far]) socket.on("error", link.cut).on("close", link.cut);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  store.onClose(() => [proxy.cutAll(), server.close()]);
  proxy.url = store.url.replace(`:${target.port}`, `:${server.address().port}`);
  return proxy;
}

/** Text that a store's request holds, for each of its steps. The first byte of PostgreSQL's commit is its length. */
export const REQUESTS = {
  postgres: { enqueue: 'enqueue"(', claim: 'claim"(', finish: 'finish"(', sweep: 'sweep"(', commit: "\vcommit\0" },
  mysql: {
    enqueue: "size, payload)",
    claim: "has_notes",
    finish: "state = 4",
    sweep: "as unresolved",
    commit: "release savepoint",
  },
  redis: { enqueue: '"payloads"', claim: '"maxBytes"', finish: '"keep"', sweep: '"maxSeized"' },
};

/** Lets the next such step commit on the server, and cuts its link in place of the answer. */
export function cutReplyTo(proxy, store, step) {
  let [begun, doomed] = [];
  return new Promise((cut) => {
    proxy.onRequest = (data, link) => {
      if (data.includes(REQUESTS[store.kind][step])) begun ??= link;
      if (link === begun && (!store.isMysql || /\bcommit\b/.test(data))) doomed = link;
    };
    proxy.onReply = (data, link) => {
      if (link !== doomed || data.includes("NOSCRIPT")) return true;
      // PostgreSQL has finished once it says that it is ready for the next statement.
      if (!store.isPostgres || data.includes("Z\0\0\0\x05")) cut(link.cut());
      return false;
    };
  });
}
