// Places four orders in the shop, and prints what follows from them.
import { withContext } from "aftercommit";
import { charge, Mailer, reserve } from "./services.js";
import { openShop } from "./shop.js";

const { client, changes, cache, listOrders, placeOrder, close } = await openShop({
  charge,
  reserve,
  mailService: new Mailer(),
});
client.on("failed", ({ job, error }) => console.log(`Order ${job.payload.orderId}: ${error.message}, will be retried`));

for (const [user, order] of [
  ["ann", { orderId: 1, item: "teapot", card: "good" }],
  ["bob", { orderId: 2, item: "piano", card: "good" }],
  ["cy", { orderId: 3, item: "lamp", card: "flaky" }],
  ["di", { orderId: 4, item: "bicycle", card: "empty" }],
]) {
  // The user travels with every job that follows from the order.
  await withContext({ user }, () => placeOrder(order)).catch((error) =>
    console.log(`Order ${order.orderId}: rolled back with its event and its mail (${error.message})`),
  );
}

// A schedule: report each second, until no order is open.
await client.schedule("report", { queue: "reports", every: "1s" });
await new Promise((finish) => {
  client.work("reports", async () => {
    const orders = await listOrders();
    console.table(orders);
    const { ready, running } = await client.stats("outbox.Mailer");
    if (ready + running === 0 && orders.every(({ status }) => status !== "open")) finish();
  });
});

await listOrders();
const { hits, loads } = cache.stats();
console.log(`Lists of orders from the database: ${loads}, from the cache: ${hits}`);
for (const { user, operation, to } of await changes.history("orders", 4)) {
  console.log(`History of order 4: ${operation} for ${user}, ${to}`);
}

await close();
