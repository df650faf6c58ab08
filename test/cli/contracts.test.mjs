import { test } from "../support/cli.mjs";
import { expect } from "../support/test.mjs";

const CONFIG = `
queues:
  orders: { schema: "./shop.yaml#/definitions/Order" }
topics:
  placed: { schema: { type: object, required: [id] } }
contracts: [./definitions.mjs]`;
const shop = (least) => `$schema: http://json-schema.org/draft-07/schema#
definitions:
  Order: { type: object, required: [id], properties: { id: { $ref: "#/definitions/Id" } } }
  Id: { type: integer, minimum: ${least} }`;

test("contracts are pushed, checked by commands that have no code, and guarded against changes", async ({ cli }) => {
  cli.write("shop.yaml", shop(1));
  cli.write(
    "definitions.mjs",
    `import { defineQueue } from "aftercommit"; export const mails = defineQueue("mails", { schema: { type: "string" } });`,
  );
  const project = ["--config", cli.write("project.yaml", CONFIG)];
  expect(await cli.json("contracts", "push", ...project)).toEqual({ checked: 3, new: 3, problems: [], stored: true });

  const [listed, shown, one, file, published, unchecked] = await Promise.all([
    cli("contracts"),
    cli.json("contracts", "show", "mails"),
    cli("enqueue", "orders", '{"id": 0}'),
    cli("enqueue", "orders", "--file", cli.write("orders.csv", "id\n5\n0\n")),
    cli("publish", "placed", "{}"),
    cli("enqueue", "orders", '{"id": 0}', "--no-check"),
  ]);
  expect(listed.stdout).toMatch(/queue +mails +yes\nqueue +orders +yes\ntopic +placed +yes/);
  expect([shown.type, one.stderr, file.stderr, published.stderr, unchecked.stdout]).toEqual([
    "string",
    expect.stringContaining("payload.id: must be at least 1"),
    expect.stringContaining("line 3"),
    expect.stringContaining("payload.id: is required"),
    "Enqueued job 1.\n",
  ]);

  cli.write("shop.yaml", shop(2));
  const [checked, refused] = await Promise.all([
    cli("contracts", "check", ...project),
    cli("contracts", "push", ...project),
  ]);
  expect([checked.status, checked.stdout.split("\n")]).toEqual([
    1,
    [
      "queue orders breaks producers: payload.id must be at least 2 now.",
      "queue orders breaks jobs: payload.id is refused in 1 unfinished job, such as 1.",
      "3 contracts checked: 2 problems.",
      "",
    ],
  ]);
  expect([refused.status, (await cli("enqueue", "orders", '{"id": 1}')).status]).toEqual([1, 0]);
  await cli.json("contracts", "push", "--force", ...project);
  expect((await cli("enqueue", "orders", '{"id": 1}')).status).toBe(1);
});

test("a payload that is not checked is still redacted by the project's definition", async ({ cli }) => {
  cli.write(
    "definitions.mjs",
    `import { defineQueue } from "aftercommit";
    export const q = defineQueue("q", { schema: { properties: { card: { type: "number", "x-sensitive": true } } } });`,
  );
  cli.write("aftercommit.config.yaml", "contracts: [./definitions.mjs]\nplugins: [aftercommit/plugins/redaction]");
  await cli.json("enqueue", "q", '{"card": "4111"}', "--no-check");
  await cli.json("enqueue", "q", "--no-check", "--file", cli.write("jobs.json", '[{"card": "4222"}]'));
  const { jobs } = await cli.json("jobs", "q");
  expect(jobs.map(({ payload }) => payload)).toEqual([{ card: "[redacted]" }, { card: "[redacted]" }]);
});

test("a handler in the configuration gets the schema of an exported definition", async ({ cli }) => {
  cli.write(
    "definitions.mjs",
    `import { defineQueue } from "aftercommit"; export const q = defineQueue("q", { schema: { type: "string" } });`,
  );
  cli.write("handler.mjs", "export default () => {};");
  cli.write(
    "aftercommit.config.yaml",
    "contracts: [./definitions.mjs]\nqueues: { q: { handler: ./handler.mjs, lease: 5s } }",
  );
  await cli.json("enqueue", "q", "--no-check", "--file", cli.write("jobs.json", '["text", 1]'));
  await cli.json("work", "--until-empty");
  expect(await cli.json("stats", "q")).toMatchObject({ done: 1, dead: 1 });
});
