// A shop that commits each order together with the job that charges for it.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect, defineQueue } from "aftercommit";
import { z } from "zod";

const payments = defineQueue("payments", {
  schema: z.object({ orderId: z.number(), card: z.string() }),
  retry: { attempts: 3, backoff: "100ms" },
});

const folder = mkdtempSync(join(tmpdir(), "shop-"));
const quiet = { debug() {}, info() {}, warn() {}, error: console.error };
const client = await connect(`sqlite:${join(folder, "shop.db")}`, { logger: quiet });
await client.transaction((tx) => tx.query("create table orders (id integer primary key, item text, status text)"));

function placeOrder(orderId, item, card) {
  return client.transaction(async (tx) => {
    await tx.query("insert into orders values (?, ?, 'unpaid')", [orderId, item]);
    const { id } = await client.enqueue(payments, { orderId, card }, { tx });
    if (item === "piano") throw new Error("out of stock");
    return id;
  });
}

/** Stands in for a payment provider. */
function charge(card, attempt) {
  if (card === "flaky" && attempt === 1) throw new Error("the bank timed out");
  if (card === "empty") throw new Error("the card was declined");
}

const jobIds = [];
for (const [orderId, item, card] of [
  [1, "teapot", "good"],
  [2, "piano", "good"],
  [3, "lamp", "flaky"],
  [4, "bicycle", "empty"],
]) {
  try {
    jobIds.push(await placeOrder(orderId, item, card));
    console.log(`Order ${orderId}: committed with its job`);
  } catch (error) {
    console.log(`Order ${orderId}: rolled back with its job (${error.message})`);
  }
}

const tell = (job, text) => console.log(`Order ${job.payload.orderId}, attempt ${job.attempt}: ${text}`);
client.on("done", ({ job }) => tell(job, "paid"));
client.on("failed", ({ job, error }) => tell(job, `${error.message}, will be retried`));
client.on("dead", ({ job, error }) => tell(job, `${error.message}, the job is dead`));

client.work(payments, async (job) => {
  charge(job.payload.card, job.attempt);
  await job.transaction((tx) => tx.query("update orders set status = 'paid' where id = ?", [job.payload.orderId]));
});
await Promise.allSettled(jobIds.map((id) => client.jobs.wait(id)));

console.table(await client.transaction((tx) => tx.query("select * from orders")));
console.log("Jobs:", JSON.stringify(await client.stats(payments)));
await client.close();
rmSync(folder, { recursive: true });
