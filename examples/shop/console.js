// Serves the console on the shop, while made-up customers keep placing orders.
import { setTimeout as sleep } from "node:timers/promises";
import { defineQueue, withContext } from "aftercommit";
import { serve } from "aftercommit/server";
import { z } from "zod";
import { charge, reserve } from "./services.js";
import { openShop } from "./shop.js";

const pick = (choices) => choices[Math.floor(Math.random() * choices.length)];
const slowly =
  (call, ms) =>
  (...args) =>
    sleep(ms * (0.5 + Math.random())).then(() => call(...args));

class Mailer {
  send = slowly(() => {}, 60);
}

const shop = await openShop({ charge: slowly(charge, 500), reserve: slowly(reserve, 150), mailService: new Mailer() });
const { client, cache, listOrders, placeOrder } = shop;
await client.queues.setLimits("payments", { limit: { concurrency: 4 } });
await client.queues.setRunbook(
  "payments",
  `# When payments fail

1. Check the provider's status page.
2. A **declined** card is the customer's to fix. Use _Edit and retry_ with a new one.
3. After an outage, retry all. An order starts with an event, as job #1 did.`,
);

// A contract with more shapes in it, to try the form on.
const Refund = z.object({
  orderId: z.int().min(1),
  reason: z.enum(["damaged", "late", "unwanted"]),
  lines: z.array(z.object({ item: z.string().min(1), quantity: z.int().min(1) }).meta({ title: "Line" })).min(1),
  payTo: z.discriminatedUnion("method", [
    z.object({ method: z.literal("voucher"), email: z.email() }),
    z.object({ method: z.literal("bank"), iban: z.string().min(15).meta({ "x-sensitive": true }) }),
  ]),
  note: z.string().meta({ contentMediaType: "text/markdown", description: "For the customer." }).optional(),
});
client.work(
  defineQueue("refunds", { schema: Refund, description: "Refunds that support has granted." }),
  async (job) => {
    await job.step("take back", () => job.payload.lines.length);
    await job.sleep("cool off", "20s");
    return job.step("pay", () => ({ paidBy: job.payload.payTo.method }));
  },
);

await client.schedule("report", { queue: "reports", every: "30s" });
await client.schedule("stocktaking", { queue: "reports", cron: "0 3 * * 1", timezone: "Europe/Berlin" });
client.work("reports", async () => ({ orders: (await listOrders()).length }));
const TENANTS = ["north", "south"];
for (const tenant of TENANTS) await client.tenants.add(tenant);

const server = await serve(client, { port: Number(process.env.PORT ?? 0), caches: [cache] });
console.log(`The console is at ${server.signInUrl ?? server.url}`);

let isOpen = true;
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => {
    isOpen = false;
  });
}
for (let orderId = 1; isOpen; orderId++) {
  const item = pick(["teapot", "lamp", "bicycle", "chair"]);
  const card = Math.random() < 0.03 ? "empty" : Math.random() < 0.1 ? "flaky" : "good";
  await withContext({ user: pick(["ann", "bob", "cy", "di"]), tenant: pick(TENANTS) }, async () => {
    await cache.exec(["price", item], () => item.length * 10, { ttl: "20s", tags: ["prices"] });
    await placeOrder({ orderId, item, card });
  });
  // Orders come in waves, which the limit on payments turns into waits.
  await sleep(150 + 70 * Math.sin(performance.now() / 14_000));
}
await server.close();
await shop.close();
