import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "../support/cli.mjs";
import { freePort } from "../support/ports.mjs";
import { bulk, errorOf, expect, NO_JOBS, untilStats } from "../support/test.mjs";

test.concurrent.for([
  [["enqueue", "q"], 1, "either a payload"],
  [["enqueue", "q", "{id: 1}"], 1, "single quotes"],
  [["enqueue", "q", '{"id": 9007199254740993}'], 1, "9007199254740993"],
  [["enqueue", "q", "1", "--delay", "soon"], 1, '"30s"'],
  [["enqueue", "q", "1", "--priority", "high"], 2, "whole number"],
  [["enqueue", "q", "1", "--dealy", "1s"], 2, "Did you mean --delay"],
  [["enqueue", "q", "--file", "missing.csv"], 1, "missing.csv"],
  [["stat"], 2, "Did you mean stats"],
  [["schedules", "puase", "nightly"], 2, "'puase'. The commands of schedules are list, run, pause"],
  [["tenants", "remvoe", "acme"], 2, "'remvoe'. The commands of tenants are list, add, remove"],
  [["keys", "nope"], 1, 'no queue "nope"'],
  [["jobs", "q", "--state", "failed"], 1, '"dead"'],
  [["jobs", "--id", "404"], 1, "JOB_NOT_FOUND"],
  [["cancel"], 1, "Give job ids"],
  [["retry", "q"], 1, "use --queue"],
  [["purge", "q", "--drop", "--tenant", "a"], 1, "no filter"],
  [["work", "missing.ts"], 1, "no module"],
  [["stats", "--store", "shop.db"], 1, "sqlite:shop.db"],
])("%j is refused with its cause", async ([args, status, cause], { cli, expect }) => {
  const result = await cli(...args);
  expect(result).toMatchObject({ status, stderr: expect.stringContaining(cause) });
  expect(result.stderr).not.toMatch(/\n\s+at /);
});

test("the default store is a file in the working folder", async ({ cli, folder }) => {
  await cli("enqueue", "q", "1", { env: { AFTERCOMMIT_STORE: undefined } });
  expect(existsSync(join(folder, "aftercommit.db"))).toBe(true);
});

test("no output holds the store's password", async ({ cli }) => {
  const url = `postgres://app:hunter2@127.0.0.1:${await freePort()}/shop`;
  const runs = [["stats"], ["doctor", "--json"], ["--help"], ["stats", `--stor=${url}`]];
  const results = await Promise.all(runs.map((args) => cli(...args, { env: { AFTERCOMMIT_STORE: url } })));
  expect(results.map(({ status }) => status)).toEqual([1, 1, 0, 2]);
  expect(JSON.stringify(results)).not.toContain("hunter2");
});

test("listings page, show bytes, and pass no control character to the terminal", async ({ cli, client }) => {
  await client.enqueueMany("q", [{ payload: Buffer.from("hi") }, ...bulk(2)]);
  await (await client.receive("q"))[0].nack({ error: "\x1b[2Jwiped", delay: "1h" });
  const first = await cli.json("jobs", "q", "--limit", "2");
  const second = await cli.json("jobs", "q", "--cursor", first.cursor);
  expect([...first.jobs, ...second.jobs].map((job) => job.payload)).toEqual([{ base64: "aGk=" }, 0, 1]);
  const { stdout } = await cli("jobs", "q");
  expect(stdout).toContain("\\u001b[2Jwiped");
  expect((await cli("stats")).stdout).toMatch(/queue +scheduled.*\nq +1 +0 +2 /);
});

test("work --until-empty waits for retries and for jobs that handlers add", async ({ cli, client }) => {
  await client.enqueue("first", 1);
  const module = `module.exports = (client) => {
    client.work("second", () => {});
    client.work("first", async (job) => {
      if (job.attempt === 1) throw new Error("once");
      await job.transaction((tx) => client.enqueue("second", 1, { tx }));
    });
    setInterval(() => {}, 1000);
  };`;
  expect(await cli.json("work", cli.write("worker.cjs", module), "--until-empty")).toMatchObject({
    done: 2,
    failed: 1,
  });
});

test("SIGTERM hands a running job back after the grace", async ({ cli, client }) => {
  const { id } = await client.enqueue("q", 1);
  const module = 'export default (client) => client.work("q", () => new Promise(() => console.error("started")));';
  const working = cli("work", cli.write("worker.mjs", module), "--grace", "50ms", "--json");
  await expect.poll(() => working.output.stderr).toContain("started");
  working.child.kill("SIGTERM");
  const { status, stdout } = await working;
  expect([status, JSON.parse(stdout).released]).toEqual([0, [id]]);
  await untilStats(client, "q", { ready: 1 });
});

test.for([
  ["export const handler = () => {};", "default export"],
  ["export default () => {};", "started no worker"],
  ["export default (client) => {", "worker.ts"],
])("the module %j is refused with its cause", async ([module, cause], { cli }) => {
  expect(await cli("work", cli.write("worker.ts", module))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(cause),
  });
});

test("doctor names a transaction that holds back vacuum", async ({ cli, newStore }) => {
  const store = await newStore("postgres");
  const finding = async () =>
    (await cli.json("doctor", "--store", store.url)).findings.find(({ check }) => check === "old transactions");
  expect((await finding()).status).toBe("ok");
  const [holder, writer] = [await store.driver(), await store.driver()];
  await holder.query("begin isolation level repeatable read");
  const [{ pid }] = await holder.query("select pg_backend_pid() as pid");
  await writer.query("do $$ begin for i in 1..10000 loop perform pg_current_xact_id(); commit; end loop; end $$");
  expect(await finding()).toMatchObject({ status: "warning", message: expect.stringContaining(`process ${pid} `) });
});

const SECRET_URL = "postgres://me:SECRET@127.0.0.1:1/db";

test.for([
  [["work", SECRET_URL], "no module"],
  [["stats", "--password=SECRET"], "unknown option"],
  [["work", "me:SECRET@127.0.0.1/db"], "no module"],
  [["stats", SECRET_URL], "not a URL"],
  [["enqueue", "q", "--file", SECRET_URL], "INVALID_FILE"],
  [["stats", `--stor=${SECRET_URL}`], "unknown option '--stor=postgres://me:***@"],
])("a URL in the wrong place keeps its password: %j", async ([args, cause], { cli }) => {
  const { stdout, stderr } = await cli(...args);
  expect(stderr).toContain(cause);
  expect(stdout + stderr).not.toContain("SECRET");
});

test("with --json a mistyped flag is reported as JSON", async ({ cli }) => {
  const { status, stderr } = await cli("stats", "--nope", "--json");
  expect([status, JSON.parse(stderr).error.code]).toEqual([2, "INVALID_ARGUMENT"]);
});

test("a listing cuts a long payload between characters", async ({ cli, client }) => {
  await client.enqueue("q", `a${"😀".repeat(40)}`);
  expect((await cli("jobs", "q")).stdout).toContain("😀…");
});

test.concurrent("a command that only looks creates no file", async ({ cli, store, expect }) => {
  const { status, stdout, stderr } = await cli("stats", "q", "--json");
  expect([status, JSON.parse(stdout), existsSync(store.path)]).toEqual([0, NO_JOBS, false]);
  expect(stderr).toContain(`Nothing has used ${store.url} yet`);
  const [checked, printed] = [await cli("migrate", "--check"), await cli.json("migrate", "--print")];
  expect([checked.status, printed.from, existsSync(store.path)]).toEqual([1, 0, false]);
  expect(checked.stderr).toContain("The tables are not installed");
});

test.concurrent("a command that only looks installs no tables", async ({ cli, newStore, expect }) => {
  const store = await newStore("postgres");
  cli.write("aftercommit.config.json", JSON.stringify({ queues: { q: { schema: { type: "object" } } } }));
  expect(await cli.json("contracts", "check", "--store", store.url)).toMatchObject({ new: 1, problems: [] });
  expect((await errorOf(store.connect({ migrate: false }))).code).toBe("SCHEMA_OUTDATED");
});
