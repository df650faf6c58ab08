import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { planFacet } from "../../dist/facets/plan.js";
import { test } from "../support/cli.mjs";
import { filesIn } from "../support/generated.mjs";
import { errorOf, expect } from "../support/test.mjs";

const orders = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((item, at) => orders(items.toSpliced(at, 1)).map((rest) => [item, ...rest]));

function project(parent, files = {}) {
  const folder = join(parent, String(Math.random()), "shop");
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const add = async (...names) => {
    for (const name of names) (await planFacet(folder, name, {})).workspace.save();
    return filesIn(folder);
  };
  return { add, write: (name, text) => writeFileSync(join(folder, name), text), folder };
}

test("the order of facets does not matter, and adding one again changes nothing", async ({ folder }) => {
  const names = ["redis", "postgres", "compose", "kubernetes", "types"];
  const first = project(folder);
  const expected = await first.add(...names);
  for (const order of orders(names)) expect(await project(folder).add(...order), String(order)).toEqual(expected);
  expect(await first.add(...names)).toEqual(expected);

  expect(Object.keys(expected)).toEqual([
    ...[
      ".dockerignore",
      "Dockerfile",
      "aftercommit.config.postgres.yaml",
      "aftercommit.config.redis.yaml",
      "aftercommit.config.yaml",
    ],
    ...[
      "aftercommit.facets.json",
      "compose.yaml",
      "k8s/kustomization.yaml",
      "k8s/worker.yaml",
      "package.json",
      "tsconfig.json",
    ],
  ]);
  const { services, volumes } = parse(expected["compose.yaml"]);
  expect([Object.keys(services), Object.keys(volumes), services.worker.environment]).toEqual([
    ["worker", "postgres", "redis"],
    ["data", "postgres", "redis"],
    {
      AFTERCOMMIT_PROFILE: "postgres",
      POSTGRES_URL: "postgres://app:app@postgres:5432/app",
      REDIS_URL: "redis://redis:6379",
    },
  ]);
  expect(Object.keys(JSON.parse(expected["package.json"]).dependencies)).toEqual(["aftercommit", "ioredis"]);
});

test("a user's comments, layout and values stay, also through later facets", async ({ folder }) => {
  const { add, write } = project(folder, {
    "package.json":
      '\ufeff{\r\n\t"name": "@acme/Shop",\r\n\t"scripts": { "generate": "mine" },\r\n\t"devDependencies": { "mysql2": "3.1.0" }\r\n}\r\n',
    "tsconfig.json": "{ /* mine */ }",
    "docker-compose.yml": `# Ours
x-common: &common
  environment:
    TZ: UTC # always
services:
  web:
    <<: *common
  worker:
    <<: *common
  mysql:
    image: mariadb:11 # on purpose
    ports: ["65535:3306"]
`,
  });
  const before = await add("compose", "kubernetes", "types");
  write(
    "k8s/worker.yaml",
    before["k8s/worker.yaml"]
      .replace("env:\n", "env:\n            # Mine\n            - name: TZ\n              value: UTC\n")
      .replace("image: acme-shop", "image: mine")
      .replace(/ +terminationGrace.*\n/, ""),
  );
  const after = await add("mysql");

  expect(after["package.json"]).toMatch(/^\ufeff\{\r\n\t"name"[^\n]*\r\n(.*\r\n)*\}\r\n$/);
  expect(JSON.parse(after["package.json"].slice(1))).toMatchObject({
    scripts: { generate: "mine", "generate:check": expect.any(String) },
    devDependencies: { mysql2: "3.1.0" },
  });
  expect([after["package.json"].match(/mysql2/g).length, after["tsconfig.json"], after["k8s/volume.yaml"]]).toEqual([
    1,
    "{ /* mine */ }",
    undefined,
  ]);
  for (const comment of ["# Ours", "# always", "# on purpose"]) expect(after["docker-compose.yml"]).toContain(comment);
  const { web, worker, mysql } = parse(after["docker-compose.yml"], { merge: true }).services;
  expect([web.environment, Object.keys(worker.environment), worker.volumes]).toEqual([
    { TZ: "UTC" },
    ["TZ", "AFTERCOMMIT_PROFILE", "MYSQL_URL"],
    ["data:/data"],
  ]);
  expect(mysql).toMatchObject({ image: "mariadb:11", ports: ["65535:3306"], environment: { MYSQL_DATABASE: "app" } });
  expect(after["docker-compose.yml"]).toContain('MYSQL_RANDOM_ROOT_PASSWORD: "yes"');

  const { replicas, strategy, template } = parse(after["k8s/worker.yaml"]).spec;
  const { containers, terminationGracePeriodSeconds, volumes } = template.spec;
  expect([
    replicas,
    strategy,
    terminationGracePeriodSeconds,
    volumes,
    after["k8s/worker.yaml"].includes("# Mine"),
  ]).toEqual([2, undefined, undefined, undefined, true]);
  expect(containers.map(({ image, env }) => [image, env.map(({ name }) => name)])).toEqual([
    ["mine", ["TZ", "AFTERCOMMIT_PROFILE", "MYSQL_URL"]],
  ]);
});

test("a file that cannot be merged stops it before anything is written", async ({ folder }) => {
  const { add, folder: own } = project(folder, { "compose.yaml": "services:\n  a: [" });
  expect([(await errorOf(add("compose"))).message, Object.keys(filesIn(own))]).toEqual([
    expect.stringContaining("compose.yaml, line 2"),
    ["compose.yaml"],
  ]);
});

test("the command shows options and differences, and takes a package's facet", async ({ cli, folder }) => {
  mkdirSync(join(folder, "node_modules/monitor"), { recursive: true });
  cli.write(
    "node_modules/monitor/index.js",
    `module.exports = {
      description: "Monitoring.",
      requires: ["postgres"],
      options: { logLevel: { description: "how much", default: "info", choices: ["info", "debug"] } },
      add: (project) => project.write("once.txt", [...project.facets.keys()].join()),
      combine: (project) => project.merge("monitor.jsonc", { level: project.options.logLevel, jobs: [...project.facets.keys()].map((id) => ({ id, on: true })) }),
    };`,
  );
  cli.write("monitor.jsonc", '{\n  // mine\n  "jobs": [{ "id": "postgres", "on": false }]\n}\n');
  const escaping = cli.write(
    "escape.cjs",
    'module.exports = { description: "", add: (project) => project.write("../x", "") };',
  );
  const untouched = filesIn(folder);
  const [all, own, dry, ...refused] = await Promise.all([
    cli("add", "--help"),
    cli("add", "monitor", "--help"),
    cli("add", "monitor", "--dry-run"),
    cli("add", "postgre"),
    cli("add", "monitor", "--log-level", "loud"),
    cli("add", "postgres", "--database", "a b"),
    cli("add", `./${escaping}`),
  ]);
  expect(all.stdout).toMatch(/aftercommit add kubernetes.*--replicas <value>/s);
  expect(own.stdout).toMatch(/It adds postgres first.*--log-level <value> +how much \(choices/s);
  expect(dry.stdout).toMatch(/--- a\/monitor.jsonc.*\n\+ {2}"level": "info"/s);
  const causes = [
    'Did you mean "postgres"',
    "Allowed choices are info, debug",
    "database must be text that matches",
    "only change files in the project",
  ];
  expect([refused.map(({ stderr }) => stderr), filesIn(folder)]).toEqual([
    causes.map((cause) => expect.stringContaining(cause)),
    untouched,
  ]);

  expect((await cli.json("add", "monitor", "--log-level", "debug")).added).toEqual(["base", "postgres", "monitor"]);
  await cli.json("add", "redis");
  const text = readFileSync(join(folder, "monitor.jsonc"), "utf8");
  expect(JSON.parse(text.replace("// mine", "")).jobs.map(({ id, on }) => `${id} ${on}`)).toEqual([
    "postgres false",
    "base true",
    "monitor true",
    "redis true",
  ]);
  expect([text.includes("// mine"), filesIn(folder)["once.txt"]]).toEqual([true, "base,monitor,postgres"]);
  const [again, otherwise, profile] = await Promise.all([
    cli("add", "monitor"),
    cli("add", "monitor", "--log-level", "info"),
    cli("migrate", "--profile", "postgres", { env: { AFTERCOMMIT_STORE: "", POSTGRES_URL: "sqlite:by-profile.db" } }),
  ]);
  expect([again.stdout, otherwise.status, profile.status, "by-profile.db" in filesIn(folder)]).toEqual([
    "monitor is added already. Nothing has changed.\n",
    1,
    0,
    true,
  ]);
});

test("a merge rewrites none of the user's values, keeps comments in their places, and says what it could not set", async ({
  folder,
}) => {
  const values = ["UMASK: 022", "CHANNEL: 123456789012345678", "DEBUG: yes", "EMPTY:", 'QUOTED: "1"']
    .map((line) => `      ${line}\n`)
    .join("");
  const { add, folder: own } = project(folder, {
    Dockerfile: "FROM mine",
    "package.json": '{\n  "dependencies": {\n    "a": "1", // about a\n    "b": "1" // about b\n  }\n}\n',
    "compose.yaml": `services:\n  web:\n    environment:\n${values}  worker:\n    restart: always\n    environment:\n      - FOO=1\nvolumes:\n  # none yet\n`,
  });
  expect((await planFacet(own, "compose", {})).notes).toEqual(
    expect.arrayContaining([
      "Dockerfile stays as you have it.",
      expect.stringContaining("keeps your services.worker.restart"),
    ]),
  );
  const files = await add("compose", "redis");
  for (const part of [values, "# none yet"]) expect(files["compose.yaml"]).toContain(part);
  expect(parse(files["compose.yaml"]).services.worker.environment).toEqual([
    "FOO=1",
    "AFTERCOMMIT_PROFILE=redis",
    "REDIS_URL=redis://redis:6379",
  ]);
  expect(files["package.json"]).toMatch(
    /"a": "1", \/\/ about a\n {4}"aftercommit": "[^"]+",\n {4}"b": "1", \/\/ about b\n {4}"ioredis": "[^"]+"\n/,
  );
});
