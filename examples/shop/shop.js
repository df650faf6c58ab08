// A shop that commits each order together with the event that sets all else going.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect, defineQueue, defineTopic } from "aftercommit";
import { openCache } from "aftercommit/cache";
import { trackChanges } from "aftercommit/changes";
import { z } from "zod";

const Order = z.object({ orderId: z.number(), item: z.string(), card: z.string().meta({ "x-sensitive": true }) });
const orderPlaced = defineTopic("order.placed", { schema: Order, description: "A customer has placed an order." });
const payments = defineQueue("payments", { schema: Order, retry: { attempts: 3, backoff: "100ms" } });
const [stock, closing] = ["stock", "closing"].map((name) => defineQueue(name, { schema: Order }));

export async function openShop({ charge, reserve, mailService }) {
  const folder = mkdtempSync(join(tmpdir(), "shop-"));
  const quiet = { debug() {}, info() {}, warn() {}, error: console.error };
  const client = await connect(`sqlite:${join(folder, "shop.db")}`, { logger: quiet });
  await client.transaction((tx) => tx.query("create table orders (id integer primary key, item text, status text)"));

  // A change history: each write to an order is recorded, and its commit drops the cached list.
  const changes = await trackChanges(client, { orders: { columns: ["status"], invalidate: { tags: ["orders"] } } });
  const cache = await openCache(client);
  const listOrders = () => cache.query("select * from orders", [], { tags: ["orders"] });

  // An outbox: calls on this twin are stored in the surrounding transaction, and made after it commits.
  const mailer = client.outboxed(mailService);

  // A topic: whoever places an order knows nothing of what follows.
  await client.subscribe(orderPlaced, "fulfilment");

  function placeOrder(order) {
    return client.transaction(async (tx) => {
      await tx.query("insert into orders values (?, ?, 'open')", [order.orderId, order.item]);
      await client.publish(orderPlaced, order, { tx });
      await mailer.send(`We have your order for a ${order.item}.`);
      if (order.item === "piano") throw new Error("we sell no pianos");
    });
  }

  // A workflow: payment and stock run side by side, and the order is closed when both have ended.
  client.work("fulfilment", ({ payload, transaction }) => {
    const workflow = {
      pay: { queue: payments, payload },
      reserve: { queue: stock, payload },
      close: { queue: closing, payload, after: ["pay", "reserve"], ifParentFails: "run" },
    };
    return transaction((tx) => client.enqueueWorkflow(workflow, { tx }));
  });
  client.work(payments, (job) => charge(job.payload.card, job.attempt));
  client.work(stock, (job) => reserve(job.payload.item));
  client.work(closing, async (job) => {
    const [payment, shelf] = await job.parents();
    const status = payment.state === "done" ? `sent from ${shelf.result}` : `cancelled: ${payment.error?.message}`;
    // The status, the mail and this job's "done" commit as one.
    await job.transaction(async (tx) => {
      await tx.query("update orders set status = ? where id = ?", [status, job.payload.orderId]);
      await mailer.send(`Your ${job.payload.item} was ${status}.`);
    });
  });

  async function close() {
    await client.close();
    rmSync(folder, { recursive: true });
  }
  return { client, changes, cache, listOrders, placeOrder, close };
}
