import { defineQueue } from "aftercommit";
import { test } from "../support/cli.mjs";
import { bulk, expect, NO_JOBS, range, untilStats } from "../support/test.mjs";

test("enqueue, work, stats and jobs take a job through its life", async ({ cli }) => {
  const flags = ["--priority", "-2", "--tenant", "acme", "--header", "a=b=c", "--expires-in", "1h"];
  const { id, outcome } = await cli.json("enqueue", "q", '{"n": 21}', ...flags);
  expect(outcome).toBe("created");
  await cli("enqueue", "q", "null", "--delay", "2h");
  const module = `
    import { type Client, defineQueue } from "aftercommit";
    enum Factor { Double = 2 }
    export default (client: Client): unknown => client.work(defineQueue<{ n: number }>("q"), (job) => job.payload.n * Factor.Double);`;
  expect(await cli.json("work", cli.write("worker.ts", module), "--until-empty")).toMatchObject({ done: 1, dead: 0 });
  expect(await cli.json("stats", "q")).toEqual({ ...NO_JOBS, done: 1, scheduled: 1 });
  expect(await cli.json("jobs", "--id", id)).toMatchObject({
    result: 42,
    priority: -2,
    tenant: "acme",
    headers: { a: "b=c" },
  });
});

test("retry, cancel and purge act by id and by filter", async ({ cli, client }) => {
  const queue = defineQueue("q", { retry: { attempts: 1 } });
  const [first] = await client.enqueueMany(
    queue,
    range(6).map((n) => ({ payload: { n, odd: n % 2 === 1 } })),
  );
  for (const delivery of await client.receive(queue, { max: 4 })) await delivery.nack();
  expect(await cli.json("retry", first.id)).toEqual({ count: 1 });
  expect(await cli.json("retry", "--queue", "q", "--payload", '{"odd": true}')).toEqual({ count: 2 });
  expect(await cli.json("cancel", "--queue", "q", "--payload", '{"n": 5}')).toEqual({ count: 1 });
  expect(await cli.json("purge", "q")).toEqual({ count: 4 });
  await untilStats(client, "q", { dead: 1, cancelled: 1 });
  expect(await cli.json("purge", "q", "--state", "dead")).toEqual({ count: 1 });
  expect(await cli.json("purge", "q", "--drop")).toEqual({ count: 1 });
  expect(await cli.json("stats")).toEqual({});
});

test("a file with a bad line after many good ones enqueues nothing", async ({ cli, client }) => {
  const lines = bulk(5000)
    .map((job) => `${JSON.stringify(job)}\n`)
    .join("");
  const { status, stderr } = await cli("enqueue", "q", "--file", "-", { input: `${lines}{"cut":` });
  expect([status, stderr]).toEqual([1, expect.stringContaining("line 5001")]);
  await untilStats(client, "q", {});
  expect(await cli.json("enqueue", "q", "--file", "-", { input: lines })).toEqual({ count: 5000 });
  await untilStats(client, "q", { ready: 5000 });
});

test("migrate checks, prints and installs, and doctor follows it", async ({ cli, store }) => {
  const statuses = async () =>
    Object.fromEntries((await cli.json("doctor")).findings.map((one) => [one.check, one.status]));
  expect(await cli("migrate", "--check")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("SCHEMA_OUTDATED"),
  });
  const { stdout, stderr } = await cli("migrate", "--print");
  expect(stdout + stderr).toContain(store.isRedis ? "no SQL to print" : "create table");
  const wakeups = store.kind === "pgbouncer" ? "warning" : "ok";
  expect(await statuses()).toMatchObject({ connection: "ok", schema: "warning", "wake-ups": wakeups });
  expect(await cli.json("migrate")).toEqual({ from: 0, version: 1 });
  expect((await cli("migrate", "--check")).status).toBe(0);
  if (!store.isRedis) expect((await cli.json("migrate", "--print")).sql).toBe("");
});
