// biome-ignore-all lint/suspicious/noTemplateCurlyInString: a configuration refers to variables in this way
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { connectWithConfig } from "aftercommit/config";
import { vi } from "vitest";
import { CONNECT_OPTIONS } from "../../dist/client/connect.js";
import { SCHEDULE_OPTIONS } from "../../dist/client/new-schedule.js";
import { prepareDeclarations } from "../../dist/config/declarations.js";
import { Project } from "../../dist/config/project.js";
import { QUEUE_OPTIONS } from "../../dist/model/queue.js";
import { test } from "../support/cli.mjs";
import { errorOf, expect } from "../support/test.mjs";

const own = { env: { AFTERCOMMIT_STORE: undefined } };

test.concurrent.for(["ts", "yaml", ...(process.env.AFTERCOMMIT_FULL ? ["js", "json"] : [])])(
  "init --format %s writes a start that work runs",
  async (format, { cli, expect }) => {
    expect((await cli("init", "--format", format)).status).toBe(0);
    await cli("enqueue", "hello", '{"name": "world"}', own);
    expect((await cli("work", "--until-empty", own)).stdout).toContain("Hello, world!");
    if (format !== "ts") return;
    expect((await cli("publish", "user.created", '{"name": "Ann"}', own)).stdout).toBe("Enqueued 1 job, in hello.\n");
    expect(await cli.json("schedules", own)).toMatchObject([{ name: "morning" }]);
    expect(await cli("init", "--format", "yaml")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("exists already"),
    });
  },
);

test("a configuration's queues, modules and plugins are run, and every command uses its plugins", async ({
  cli,
  folder,
  client,
}) => {
  mkdirSync(join(folder, "node_modules/stamp"), { recursive: true });
  cli.write(
    "node_modules/stamp/index.js",
    'module.exports = ({ by }) => ({ name: "stamp", beforeEnqueue(job) { job.options.headers.by = by; } });',
  );
  cli.write(
    "code.ts",
    `export const sum = ({ jobs }) => jobs.forEach((job) => job.done([jobs.length, job.headers.by]));
    export const schema = { "~standard": { validate: (value: unknown) => (value === "bad" ? { issues: [{ message: "no" }] } : { value }) } };
    export default (client) => client.enqueueMany("sums", [{ payload: "secret" }, { payload: "bad" }, { payload: 2 }]);`,
  );
  cli.write(
    "aftercommit.config.yaml",
    `
plugins:
  - { module: stamp, options: { by: "\${WHO:-nobody}" } }
  - module: aftercommit/plugins/encryption
    options:
      keys:
        one: \${KEY}
  - aftercommit/plugins/redaction
modules: [./code.ts]
queues:
  sums: { handler: ./code.ts#sum, schema: ./code.ts#schema, batch: { size: 5 } }
  limited: { limit: { concurrency: 2 } }
`,
  );
  const env = { KEY: randomBytes(32).toString("base64") };
  expect(await cli.json("work", "--until-empty", { env })).toMatchObject({ done: 2, dead: 1 });
  expect((await cli.json("jobs", "sums", "--payload", '"secret"', { env })).jobs).toMatchObject([
    { result: [2, "nobody"] },
  ]);
  expect((await client.jobs.get("1")).payload).toMatch(/^cencryption:/);
  expect((await client.queues.list())[0]).toMatchObject({ name: "limited", limit: { concurrency: 2 } });
  expect((await cli("stats")).stderr).toContain(
    "aftercommit.config.yaml, line 7: plugins[1].options.keys.one refers to the variable KEY",
  );
});

test("flags win over the environment, which wins over the profile, which wins over the base file", async ({
  cli,
  folder,
}) => {
  mkdirSync(join(folder, "app"));
  cli.write("app/jobs.json", '{ "store": "sqlite:base.db" }');
  cli.write("app/jobs.test.mjs", 'export default { store: "sqlite:profile.db" };');
  const run = (env, ...flags) =>
    cli("enqueue", "q", "1", "--config", "app/jobs.json", ...flags, { env: { ...own.env, ...env } });
  const both = { AFTERCOMMIT_PROFILE: "test", AFTERCOMMIT_STORE: "sqlite:variable.db" };
  const files = ["flag.db", "variable.db", "app/profile.db", "app/base.db"];
  for (const [index, args] of [
    [both, "--store", "sqlite:flag.db"],
    [both],
    [{}, "--profile", "test"],
    [{}],
  ].entries()) {
    await run(...args);
    expect(files.filter((file) => existsSync(join(folder, file)))).toEqual(files.slice(0, index + 1));
  }
  expect((await run({}, "--profile", "tset")).stderr).toContain("There is no file jobs.tset.*");
  expect((await run({ AFTERCOMMIT_CAPACITY: "many" })).stderr).toContain("AFTERCOMMIT_CAPACITY: capacity must be");
  expect((await cli("work")).stderr).toContain("aftercommit init");
});

test("a profile merges settings by key, replaces lists and payloads, and removes with null", async ({
  cli,
  folder,
}) => {
  vi.stubEnv("SIZE", "7");
  cli.write(
    "a.yaml",
    `
store: \${UNSET}
queues:
  q: { concurrency: "\${SIZE}", description: "\${SIZE}", retry: { attempts: 2, backoff: [1s, 2s] }, fair: true }
  bare:
schedules:
  kept: { queue: q, every: 1h, payload: { a: 1 } }
  dropped: { queue: q, every: 1h }`,
  );
  cli.write(
    "a.test.json",
    `{ // It may have comments.
    "store": "memory:", "queues": { "q": { "retry": { "backoff": ["3s"] }, "fair": null } },
    "schedules": { "kept": { "payload": { "b": "\${SIZE}", "c": "$\${SIZE}", "d": null } }, "dropped": null }, }`,
  );
  const options = { file: join(folder, "a.yaml"), profile: "test" };
  expect((await Project.load(options)).config).toEqual({
    store: "memory:",
    queues: { q: { concurrency: 7, description: "7", retry: { attempts: 2, backoff: ["3s"] } }, bare: {} },
    schedules: { kept: { queue: "q", every: "1h", payload: { b: "7", c: "${SIZE}", d: null } } },
  });
  const client = await connectWithConfig(options);
  expect(await client.schedules.list()).toEqual([]);
  await client.close();
  const file = pathToFileURL(options.file);
  expect(await errorOf(connectWithConfig({ file }))).toMatchObject({ code: "INVALID_OPTION", field: "file" });
});

test("a default can refer to variables, and a blank key in a profile changes nothing", async ({ cli, folder }) => {
  vi.stubEnv("SET", "set");
  cli.write("a.yaml", "application: ${SET:-${NO}}\ninstance: ${NO:-a-${NO:-${SET}}}-b\nqueues: { q: { fair: true } }");
  cli.write("a.test.yaml", "timeout: null\nqueues:\n  other: null\n  q:\n    # fair: false\n");
  expect((await Project.load({ file: join(folder, "a.yaml"), profile: "test" })).config).toEqual({
    application: "set",
    instance: "a-set-b",
    queues: { q: { fair: true } },
  });
});

test("before the first work, enqueue uses the configuration's schema and publish loses nothing", async ({ cli }) => {
  cli.write(
    "schema.ts",
    `import { connectWithConfig } from "aftercommit/config";
    await (await connectWithConfig()).close();
    export default { "~standard": { validate: (value: unknown) => (value ? { value } : { issues: [{ message: "no" }] }) } };`,
  );
  cli.write(
    "aftercommit.config.yaml",
    "queues: { q: { schema: ./schema.ts } }\nsubscriptions: [{ topic: t.*, queue: q }]",
  );
  expect((await cli("enqueue", "q", "0")).stderr).toContain("INVALID_PAYLOAD");
  expect((await cli("publish", "t.a", "1")).stderr).toContain("not stored yet");
});

const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");

test.for([
  [
    "c.yaml",
    "queues:\n  q:\n    concurency: 5",
    'line 3: queues.q has no key "concurency". Did you mean "concurrency"?',
  ],
  [
    "c.json",
    '{\n"queues": {\n"q": {\n"retry": {\n"atempts": 1 }}}}',
    'line 5: queues.q.retry has no key "atempts". Did you mean "attempts"?',
  ],
  [
    "c.ts",
    'const queue: string = "}";\nexport default {\n  subscriptions: [\n    { topic: "a", queue }, // {\n    { topic: "b", queue,\n      fliter: {} },\n  ],\n};',
    'line 6: subscriptions[1] has no key "fliter". Did you mean "filter"?',
  ],
  [
    "c.cjs",
    "module.exports = {\n  shedules: {} };",
    'line 2: The configuration has no key "shedules". Did you mean "schedules"?',
  ],
  ["c.yaml", utf16("# é\r\ntimeout: soon\r\n"), 'line 2: timeout must be a number or a duration such as "500ms"'],
  [
    "c.json",
    '\ufeff{\n"wakeups": "${SECRET}" }',
    'line 2: wakeups must be true or false, but the value of "${SECRET}" is not',
  ],
  ["c.yaml", Buffer.from("a: 1\nb: caf\xe9", "latin1"), "line 2: The text is not UTF-8"],
  ["c.yaml", "store: ${A B}", "line 1: store has a reference that is not"],
  ["c.yaml", "schedules:\n  s:\n    every: 1h", 'line 2: schedules.s needs the key "queue"'],
  ["c.yaml", "schedules:\n  s:\n    queue: q\n    cron: 61 * * * *", "line 4: In schedules.s: cron"],
  ["c.yaml", "schedules:\n  s:\n    cron: */5 * * * *", /line 3: .* Put the value in quotes/],
  [
    "c.yaml",
    "schedules:\n  s: { queue: q, every: 1h,\n    payload: [9007199254740993] }",
    "line 3: schedules.s.payload[0] is too large",
  ],
  ["c.yaml", "queues:\n  q:\n    retry:\n      attempts: 0", "line 4: In queues.q: retry.attempts must be"],
  [
    "c.yaml",
    "queues:\n  q:\n    handler: ./missing.ts",
    'line 3: In queues.q.handler: There is no module "./missing.ts"',
  ],
  ["c.yaml", "queues:\n  q:\n    concurrency: 2", "line 2: In queues.q: handler must be given"],
  [
    "c.yaml",
    "subscriptions:\n  - topic: t\n    queue: q\n    filter:\n      total: 5",
    "line 5: In subscriptions[0]: filter.total must be a list",
  ],
  ["c.yaml", "plugins:\n  - no-such-plugin", /line 2: .*"no-such-plugin"\. Install the package/],
  ["c.yaml", "\ntimezone: Mars/Olympus", "line 2: timezone must be"],
  ["c.yaml", "grace: 1s\ngrace: 2s", "line 2: Map keys must be unique"],
  ["c.json", '{ "grace": 1,\n"grace": 2 }', 'line 2: The key "grace" is given twice'],
  ["c.json", '{\n"grace": 1\n"store": "memory:" }', "line 3: It is not valid JSON: comma expected"],
  ["c.ts", "export default {\n  store: ,\n};", "c.ts, line 2: "],
  ["c.ts", "const store = 'memory:';", "no default export"],
  ["c.ts", utf16("export default {};"), "Save it as UTF-8"],
  ["c.YAML", "- a", "must hold an object"],
  ["c.toml", "", "must end in one of"],
])("bad configuration %# (%s) is refused with its place and cause", async ([name, text, message], { cli, folder }) => {
  vi.stubEnv("SECRET", "hunter2");
  const error = await errorOf(async () => {
    const project = await Project.load({ file: join(folder, cli.write(name, text)) });
    await project.connectOptions();
    await prepareDeclarations(project);
  });
  expect(error).toMatchObject({ code: "INVALID_CONFIG", message: expect.stringContaining(name) });
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain("hunter2");
});

test("the shipped schema has every option of the library", () => {
  const { properties, $defs } = JSON.parse(readFileSync("config.schema.json", "utf8"));
  const lacking = (names, known) => names.filter((name) => !(name in known));
  expect([
    lacking(CONNECT_OPTIONS, properties),
    lacking(QUEUE_OPTIONS, $defs.queue.properties),
    lacking(SCHEDULE_OPTIONS, $defs.schedule.properties),
  ]).toEqual([["clock"], [], []]);
});

test("subscriptions and parents can be worked from the command line", async ({ cli }) => {
  await cli("subscriptions", "add", "order.*", "big", "--filter", '{"total": [{"numeric": [">", 9]}]}');
  const [listed, small, large] = await Promise.all([
    cli("subscriptions"),
    cli("publish", "order.paid", '{"total": 1}'),
    cli.json("publish", "order.paid", '{"total": 10}'),
  ]);
  expect([listed.stdout, small.stdout]).toEqual([
    expect.stringMatching(/order\.\* +big +payload \{"total"/),
    "No subscription matches.\n",
  ]);
  const { id } = await cli.json("enqueue", "next", "1", "--after", large.jobs[0].id);
  expect((await cli("why", id)).stdout).toContain("It waits for job 1, which is ready.");
  const only = (queue) =>
    cli.json(
      "work",
      cli.write("w.cjs", `module.exports = (client) => client.work("${queue}", () => {});`),
      "--until-empty",
    );
  expect([(await only("next")).done, (await only("*")).done]).toEqual([0, 2]);
  expect(await cli.json("subscriptions", "remove", "order.*", "big")).toEqual({ removed: true });
});

test.concurrent.for([["serve", "--port", "0"], ["generate"], ["publish", "t", "1"]])(
  "%s names the line of a bad subscription, and stores nothing",
  async (args, { cli, client, expect }) => {
    cli.write("aftercommit.config.yaml", 'queues: { q: { fair: true } }\nsubscriptions: [{ topic: t, queue: "q*" }]');
    expect((await cli(...args)).stderr).toContain("line 2: In subscriptions[0]: queue must be");
    expect(await client.queues.list()).toEqual([]);
  },
);

test("an error that no setting leads to names no flag", async ({ cli }) => {
  cli.write("aftercommit.config.yaml", "queues: { q: {} }\ndiscovery: { custom: { vendor: [] } }");
  const { stderr } = await cli("generate", "--ord");
  expect(stderr).toContain('error: The configuration: discovery.custom has no option "vendor"');
});

test("a namespace's path starts at the working folder for a flag, and else at the file", async ({ cli, folder }) => {
  mkdirSync(join(folder, "sub"));
  const file = cli.write("sub/c.yaml", "server: { namespaces: { a: 'sqlite:a.db', b: 'sqlite:replaced.db' } }");
  const running = cli("serve", "--port", "0", "--config", file, "--namespace", "b=sqlite:b.db");
  await expect.poll(() => running.output.stdout || running.output.stderr).toContain("Serving on");
  const paths = ["sub/a.db", "b.db", "sub/b.db", "sub/replaced.db"];
  expect(paths.filter((path) => existsSync(join(folder, path)))).toEqual(["sub/a.db", "b.db"]);
});

test("a subscription or a schedule whose queue is nearly a declared one is remarked on", async ({
  cli,
  client,
  folder,
  store,
}) => {
  const config = {
    queues: { receipts: {} },
    subscriptions: ["reciepts", "receipts", "elsewhere"].map((queue) => ({ topic: "t", queue })),
    schedules: { report: { queue: "receipt", every: "1h" } },
  };
  const project = await Project.load({ file: join(folder, cli.write("a.json", JSON.stringify(config))) });
  await (await prepareDeclarations(project))(client);
  expect(store.warnings().match(/(?<=sends jobs to ")\w+/g)).toEqual(["reciepts", "receipt"]);
});
