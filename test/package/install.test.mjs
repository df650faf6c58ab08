import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { publint } from "publint";
import { call } from "../support/server.mjs";
import { expect, test } from "../support/test.mjs";

// npm passes its settings on to the scripts that it runs, and some of them name this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix)/.test(name)),
);
const run = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd, env })).stdout;

/** The working tree without what git ignores, as a repository of its own. */
async function cloneInto(folder) {
  const files = (await run(".", "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")).split("\0");
  for (const file of files.filter(existsSync)) cpSync(file, join(folder, file));
  await run(folder, "git", "init");
  await run(folder, "git", "add", "--all");
  await run(folder, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "test");
}

const SOURCES = {
  "npm pack": async (clone) => {
    symlinkSync(resolve("node_modules"), join(clone, "node_modules"));
    // The checkout has just been built. The full run builds again, for the git URL.
    cpSync("dist", join(clone, "dist"), { recursive: true });
    return join(clone, JSON.parse(await run(clone, "npm", "pack", "--json", "--ignore-scripts"))[0].filename);
  },
  // It installs every development dependency once more.
  ...(process.env.AFTERCOMMIT_FULL && { "a git URL": (clone) => `git+file://${clone}` }),
};

/** Compiling SQLite again would take minutes, so its installer is offered the checkout's build. */
async function offerSqliteBuild(folder) {
  const { version } = JSON.parse(readFileSync("node_modules/better-sqlite3/package.json"));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  await run("node_modules/better-sqlite3", "tar", "czf", join(folder, name), "build/Release/better_sqlite3.node");
  env.npm_config_better_sqlite3_local_prebuilds = folder;
}

test.for(Object.keys(SOURCES))(
  "installed from %s, library and command line work",
  { timeout: 400_000 },
  async (source, { folder }) => {
    const [clone, app] = [join(folder, "clone"), join(folder, "app")];
    await cloneInto(clone);
    await offerSqliteBuild(folder);
    mkdirSync(app);
    writeFileSync(join(app, "package.json"), "{}");
    await run(app, "npm", "install", "--prefer-offline", "--no-audit", await SOURCES[source](clone));

    const producer = `require("aftercommit").connect("sqlite:aftercommit.db").then((client) => client.enqueue("q", 21).then(() => client.close()))`;
    await run(app, process.execPath, "-e", producer);
    const worker = `import { type Client, defineQueue } from "aftercommit";
    import { postgresStore } from "aftercommit/store/postgres";
    export default (client: Client) => client.work(defineQueue<number>("q"), (job) => [job.payload * 2, typeof postgresStore]);`;
    writeFileSync(join(app, "worker.ts"), worker);
    const cli = (...args) => run(app, join(app, "node_modules/.bin/aftercommit"), ...args);
    writeFileSync(
      join(app, "aftercommit.config.yaml"),
      "plugins: [aftercommit/plugins/redaction]\nmodules: [./worker.ts]",
    );
    await cli("work", "--until-empty");
    expect(existsSync(join(app, "node_modules/@opentelemetry"))).toBe(false);
    const extras = `const { openCache } = require("aftercommit/cache");
    openCache("memory:", { compression: "lz4" }).catch((error) => console.log(error.message, typeof require("aftercommit/changes").trackChanges))`;
    expect(await run(app, process.execPath, "-e", extras)).toContain('npm install lz4-napi". function');
    const page = `require("aftercommit").connect("memory:").then((client) => require("aftercommit/server").createHandler(client, { token: "t" })
      .fetch(new Request("http://localhost/console.js"))).then(({ status }) => console.log(status))`;
    expect(await run(app, process.execPath, "-e", page)).toBe("200\n");
    for (const [scheme, driver] of Object.entries({ redis: "ioredis", mysql: "mysql2" })) {
      await expect(cli("stats", "--store", `${scheme}://127.0.0.1:1`)).rejects.toThrow(`npm install ${driver}`);
    }
    expect(JSON.parse(await cli("jobs", "q", "--json")).jobs).toMatchObject([
      { state: "done", result: [42, "function"] },
    ]);
  },
);

test("npm run console serves the shop with live traffic", async ({ onTestFinished }) => {
  const { console: script } = JSON.parse(readFileSync("package.json")).scripts;
  const child = spawn(process.execPath, [script.split(" ").at(-1)], { env });
  onTestFinished(() => child.kill("SIGKILL"));
  const [, url, token] = /(http.*)\/#token=(.*)/.exec((await once(child.stdout, "data"))[0]);
  const closing = async () =>
    (await call(url, "GET", "/api/queues/closing", undefined, { token })).body.counts?.done ?? 0;
  await expect.poll(closing, { interval: 200 }).toBeGreaterThan(0);
  child.kill("SIGINT");
  expect(await once(child, "close")).toEqual([0, null]);
});

test("the package's manifest is sound", async () => {
  expect((await publint({ level: "warning", pack: false })).messages).toEqual([]);
});

test("importing the package loads no driver, no command line, and no dependency but croner", async () => {
  const hooks =
    "export const load = (url, context, next) => (process.getBuiltinModule('fs').writeSync(1, url + '\\n'), next(url, context))";
  const program = `require("module").register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hooks)}`)}); import("aftercommit")`;
  const loaded = await run(".", process.execPath, "-e", program);
  expect(loaded).toContain("dist/client/client.js");
  expect(loaded).not.toMatch(
    /node_modules\/(?!croner\/)|dist\/(cache|changes|cli|config|testing|plugins|relay|server|protocols|routing|bridges|resque|generate|ui)\/|store\/(sqlite|postgres|mysql|redis)\/|node:http/,
  );
});

test("npm start runs the shop", async () => {
  const output = await run(".", "npm", "start");
  for (const line of [
    "Order 2: rolled back",
    "Order 3: the bank timed out, will be retried",
    "Mail to cy: Your lamp was sent from shelf 7.",
    "Mail to di: Your bicycle was cancelled: the card was declined.",
    "History of order 4: create for di, open\nHistory of order 4: update for di, cancelled: the card was declined",
  ]) {
    expect(output).toContain(line);
  }
  expect(output).toMatch(/from the database: [1-9]/);
  expect(output).not.toContain("Mail to bob");
});

test("the README's program runs", async ({ folder }) => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("README.md", "utf8"));
  const { outputText } = (await import("typescript")).default.transpileModule(code, {
    compilerOptions: { module: "esnext", target: "es2023" },
  });
  const program = outputText.replace("shop.db", join(folder, "shop.db"));
  expect(await run(".", process.execPath, "--input-type=module", "-e", program)).toBe(
    "Sending the receipt for order 1\n",
  );
});
