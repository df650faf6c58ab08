import { randomUUID } from "node:crypto";
import { openResque } from "aftercommit/resque";
import { Redis } from "ioredis";
import { inject } from "vitest";
import { missing } from "../support/programs.mjs";
import { INSTALL_REDIS } from "../support/redis-server.mjs";
import { test as base } from "../support/test.mjs";

/** `site` is a namespace of the test's own on the shared Redis, and `resque` is connected to it. */
export const test = base.extend({
  site: async ({ skip }, use) => {
    const url = inject("urls").redis ?? missing(skip, "Redis", INSTALL_REDIS);
    const [namespace, closers, warnings] = [`resque-${randomUUID()}`, [], []];
    const redis = new Redis(url, { keyPrefix: `${namespace}:` });
    const logger = { debug() {}, info() {}, warn: (message) => warnings.push(message), error() {} };
    await use({
      url,
      namespace,
      redis,
      logger,
      warnings,
      onClose: (close) => closers.push(close),
      async open(at = url, options = {}) {
        const resque = await openResque(at, { namespace, logger, ...options });
        closers.push(() => resque.close({ grace: 0 }));
        return resque;
      },
      keys: async () => (await redis.keys(`${namespace}:*`)).map((key) => key.slice(namespace.length + 1)).sort(),
      /** As resque-scheduler writes it. */
      async delay(second, entry) {
        await redis.rpush(`delayed:${second}`, entry);
        await redis.sadd(`timestamps:${entry}`, `delayed:${second}`);
        await redis.zadd("delayed_queue_schedule", second, second);
      },
      /** Ends the lease of each consumer, as if it had not been heard from. */
      async lapse() {
        for (const id of await redis.zrange("aftercommit:consumers", 0, -1)) {
          await redis.zadd("aftercommit:consumers", "XX", 0, id);
        }
      },
    });
    for (const close of closers.reverse()) await close();
    redis.disconnect();
  },
  resque: async ({ site }, use) => use(await site.open()),
});

export const argsOf = (entries) => entries.map(({ args }) => args[0]);

/** Lets the next request that holds `text` run, and cuts its link in place of the first answer that holds `answer`. */
export function cutAnswer(proxy, text, answer) {
  let doomed;
  return new Promise((cut) => {
    proxy.onRequest = (data, link) => {
      if (data.includes(text)) doomed = link;
    };
    proxy.onReply = (data, link) => {
      if (link !== doomed || !data.includes(answer)) return true;
      proxy.onReply = () => true;
      cut(link.cut());
      return false;
    };
  });
}
