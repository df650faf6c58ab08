// What STOMP, AMQP and routes ask of a store.
import { defineQueue } from "aftercommit";
import { signIn, test } from "../support/stomp.mjs";
import { bulk, errorOf, expect, NO_JOBS, take, untilStats } from "../support/test.mjs";

test("atomically stores all of its steps, or none", async ({ client }) => {
  await client.subscribe("t", "heard");
  await client.enqueueMany("q", bulk(4));
  const [a, b, c, d] = await client.receive("q", { max: 4 });
  await client.jobs.cancel(d.id);
  const sends = [
    { enqueue: "next", payload: 1 },
    { publish: "t", payload: 2 },
  ];
  for (const [steps, code] of [
    [[{ ack: d.receipt }], "LEASE_LOST"],
    [[{ ack: a.receipt }, { ack: d.receipt }], "LEASE_LOST"],
    [[{ ack: a.receipt }, { nack: a.receipt }], "INVALID_OPTION"],
    [[{ ack: a.receipt }, { enqueue: "next", payload: new Date() }], "INVALID_PAYLOAD"],
  ])
    expect((await errorOf(client.atomically([...sends, ...steps]))).code).toBe(code);
  expect([await client.stats("next"), await client.stats("heard"), (await client.stats("q")).running]).toEqual([
    NO_JOBS,
    NO_JOBS,
    3,
  ]);

  await client.atomically([...sends, { ack: a.receipt }]);
  await client.atomically([{ nack: b.receipt, delay: "1h" }, ...sends, { ack: c.receipt }]);
  await client.atomically(sends);
  expect(await client.stats("q")).toEqual({ ...NO_JOBS, done: 2, scheduled: 1, cancelled: 1 });
  await untilStats(client, "heard", { ready: 3 });
  await untilStats(client, "next", { ready: 3 });
});

test("a release spends no attempt, and a job whose consumers keep vanishing comes to an end", async ({ client }) => {
  await client.enqueue(defineQueue("q", { retry: { attempts: 3, backoff: "1h" } }), 1);
  const attempts = [];
  for (const lost of [false, true, true, true]) {
    const [delivery] = await client.receive("q", { renew: true });
    attempts.push(delivery.attempt);
    await (lost ? delivery.release({ lost }) : client.release(delivery.receipt));
  }
  expect([attempts, await client.stats("q")]).toEqual([[1, 1, 2, 3], { ...NO_JOBS, dead: 1 }]);
});

test("a STOMP transaction commits its sends and its acknowledgements as one", async ({ stomp, client }) => {
  const raw = await signIn((await stomp()).stompUrl);
  await client.enqueueMany("q", bulk(3));
  raw.send("SUBSCRIBE", { destination: "/queue/q", id: 0, ack: "client" });
  const messages = await raw.take(3);
  const run = async (transaction, end, at, headers) => {
    raw.send("BEGIN", { transaction });
    raw.send("SEND", { destination: "/queue/next", transaction }, transaction);
    raw.send("SEND", { destination: "/queue/next", transaction, ...headers }, transaction);
    await raw.call("ACK", { id: messages[at].headers.ack, transaction });
    return (await raw.call(end, { transaction })).command;
  };
  expect([await run("a", "ABORT", 1), await client.stats("next")]).toEqual(["RECEIPT", NO_JOBS]);
  expect([await run("b", "COMMIT", 1), await run("c", "COMMIT", 2, { priority: "x" })]).toEqual(["RECEIPT", "ERROR"]);
  await untilStats(client, "q", { done: 2, ready: 1 });
  await untilStats(client, "next", { ready: 2 });
  expect(await take(client, "next")).toEqual(["b", "b"]);
});
