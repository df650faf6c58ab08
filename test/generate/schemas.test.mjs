import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Parser } from "@asyncapi/parser";
import { compileSchema } from "aftercommit/schema";
import jsonc from "jsonc-parser";
import MarkdownIt from "markdown-it";
import { parse } from "yaml";
import { z } from "zod";
import { test } from "../support/cli.mjs";
import { filesIn, typeErrors } from "../support/generated.mjs";
import { sharedData } from "../support/shared-data.mjs";
import { expect } from "../support/test.mjs";

function render(page) {
  const [, front, body] = /^---\n(.*?\n)---\n(.*)$/s.exec(page);
  return { front: parse(front), html: new MarkdownIt({ html: true }).render(body) };
}

/** Each link within the page leads to a heading. */
function brokenLinks(page) {
  const anchors = [...page.matchAll(/^##? (.*)$/gm)].map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
  return [...page.matchAll(/\| (?:array of )?\[[^\]]*\]\(#([^)]*)\) \|/g)]
    .map(([, anchor]) => anchor)
    .filter((anchor) => !anchors.includes(anchor));
}

const ORDER = `$id: https://shop.example/order.json
title: Order
description: What a customer buys.
type: object
required: [id, lines]
x-extension-points: [Order]
properties:
  id: { type: integer, minimum: 1, examples: [7] }
  status: { enum: [open, paid], default: open, x-introduced-in-version: "1.2" }
  fax: { type: string, deprecated: true }
  ship: { $ref: "./parts/common.jsonc#/$defs/address" }
  lines:
    type: array
    items: { type: object, required: [sku], properties: { sku: { type: string }, parts: { $ref: "#/properties/lines" } } }
  point: { type: array, prefixItems: [{ type: number }, { type: string }], minItems: 1, items: false }
  pay:
    oneOf:
      - { type: object, required: [kind], properties: { kind: { const: card }, number: { type: string } } }
      - { type: "null" }`;

test("schema files become a bundle, types and a page, and --check tells when those are stale", async ({
  cli,
  folder,
}) => {
  mkdirSync(join(folder, "parts"));
  cli.write("order.schema.yaml", ORDER);
  cli.write(
    "parts/common.jsonc",
    `{ // shared\n"$defs": { "address": { "type": "object", "properties": { "city": { "type": "string" } } }, "unused": {} } }`,
  );
  cli.write(
    "gift.json",
    JSON.stringify({
      $defs: {
        "x-gift": { "x-extension-targets": ["Order"], $ref: "#/$defs/Wrap" },
        Wrap: { enum: ["red"] },
        Spare: {},
      },
    }),
  );
  const settings = {
    file: "order.schema.yaml",
    extensions: ["gift.json"],
    intro: "See [the guide](guide.md).",
    frontMatter: { sidebar: 2 },
  };
  cli.write("aftercommit.config.json", JSON.stringify({ generate: { out: "out", schemas: [settings] } }));
  expect((await cli("generate", "--check")).status).toBe(1);
  expect((await cli.json("generate")).files).toEqual(["schemas/order.json", "types/order.ts", "docs/order.md"]);
  const files = filesIn(join(folder, "out"));
  expect(Object.values(files).join()).not.toContain(folder);

  const bundle = JSON.parse(files["schemas/order.json"]);
  expect(Object.keys(bundle.$defs).sort()).toEqual(["Spare", "Wrap", "address", "x-gift"]);
  const errors = compileSchema(bundle).validate({ id: 1, lines: [], ship: { city: 1 }, "x-gift": "blue" });
  expect(errors.map(({ pointer }) => pointer)).toEqual(["/ship/city", "/x-gift"]);

  const wrong = [
    'id: "1"',
    'status: "lost"',
    "ship: { city: 1 }",
    "point: [1, 2]",
    'pay: { kind: "cash" }',
    '"x-gift": "blue"',
    "lines: [{ sku: '', parts: [{}] }]",
    "typo: 1",
  ];
  cli.write(
    "use.ts",
    `import type { Order } from "./out/types/order.js";
    const order: Order = { id: 1, lines: [{ sku: "a", parts: [{ sku: "b" }] }], point: [1], pay: null, "x-gift": "red" };
    ${wrong.map((field) => `// @ts-expect-error\n({ ...order, ${field} }) satisfies Order;`).join("\n")}`,
  );
  expect(typeErrors(folder, "use.ts")).toBe("");
  expect(files["types/order.ts"]).toContain("/** @deprecated */\n  fax?: string;");

  const page = files["docs/order.md"];
  expect([render(page).front, brokenLinks(page)]).toEqual([{ title: "Order", sidebar: 2 }, []]);
  for (const part of [
    "See [the guide](guide.md).\n\nWhat a customer buys.",
    "| `id` | integer | **yes** | **Constraints:** minimum `1`<br />**Examples:** `7` |",
    '**Introduced in:** 1.2.<br /><br />**Default:** `"open"`<br />**Allowed values:** `"open"`, `"paid"` |',
    "| `fax` | string | no | **Deprecated.** |",
    "| `pay` | [Order.pay (card)](#orderpay-card) or null | no |",
    "```mermaid\nclassDiagram",
    '--> "0..1" C2 : ship',
  ]) {
    expect(page).toContain(part);
  }

  cli.write("out/types/order.ts", files["types/order.ts"].replaceAll("\n", "\r\n"));
  cli.write("out/docs/mine.md", "mine");
  expect(await cli("generate", "--check")).toMatchObject({ status: 0 });
  cli.write(
    "aftercommit.config.json",
    JSON.stringify({ generate: { out: "out", schemas: [{ ...settings, name: "sale" }] } }),
  );
  expect(await cli("generate", "--check")).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("would remove docs/order.md"),
  });
  await cli.json("generate");
  expect(readdirSync(join(folder, "out/docs"))).toEqual(["mine.md", "sale.md"]);
  expect((await cli("generate", cli.write("mine.json", "{}"))).stderr).toContain(
    "out/docs/mine.md was not written by this command",
  );
});

test("text from a schema stays text in pages and in types", async ({ cli, folder }) => {
  const text =
    '*/ export const x = 1; /* @internal <script>a</script> | b \\| `c` ``` [l](javascript:x) ![i](u) **s** {x} &amp; "\n\n# H\n---\n1. one\n> q\n```\n    code\u2028import y';
  const properties = {
    [text]: { description: text, enum: [text], default: text, "x-deprecation-text": text },
    ["__proto__"]: { type: "string", pattern: "a|b\\|`" },
  };
  const schema = {
    title: text,
    description: text,
    properties: { ...properties, link: { $ref: `#/$defs/${encodeURIComponent(text.replaceAll("/", "~1"))}` } },
    examples: [{ other: text }],
    $defs: { [text]: { properties }, class: {}, 1: {} },
  };
  await cli.json("generate", cli.write("odd.json", JSON.stringify(schema)));
  const files = filesIn(join(folder, "generated"));
  const { front, html } = render(files["docs/odd.md"]);
  expect(front.title).toBe(text);
  const tags = new Set([...html.matchAll(/<(\w+)/g)].map(([, tag]) => tag));
  expect([...tags].sort()).toEqual([
    "a",
    "br",
    "code",
    "h1",
    "h2",
    "p",
    "pre",
    "strong",
    "table",
    "tbody",
    "td",
    "th",
    "thead",
    "tr",
  ]);
  expect([
    html.match(/<h1/g).length,
    html.match(/<pre/g).length,
    html.match(/href="[^#]/),
    html.includes("<strong>s<"),
  ]).toEqual([1, 2, null, false]);
  expect(html).toContain("<code>a|b\\|`</code>");
  expect(/<code class="language-mermaid">(.*?)<\/code>/s.exec(html)[1]).not.toMatch(/script&gt;|[`{|]/);

  cli.write(
    "use.ts",
    `import * as odd from "./generated/types/odd.js"; const none: keyof typeof odd extends never ? 1 : 0 = 1;`,
  );
  expect([typeErrors(folder, "use.ts"), files["types/odd.ts"].match(/^ \*.*@internal/m)]).toEqual(["", null]);
});

test("a fault is refused with its file, pointer and cause, and nothing is written", async ({ cli, folder }) => {
  cli.write("other.yaml", "$defs:\n  a:\n    minimum: many");
  cli.write("main.json", '{"x-extension-points": ["Order"]}');
  cli.write("ext.yaml", "definitions:\n  gift:\n    x-extension-targets: [Ordre]");
  const cases = [
    [
      "a.yaml",
      "properties:\n  a:\n    $ref: '#/$defs/b'",
      'a.yaml, line 3, at #/properties/a/$ref: "#/$defs/b" leads nowhere',
    ],
    ["b.json", '{"$ref": "other.yaml#/$defs/a"}', "other.yaml, line 3, at #/$defs/a/minimum: minimum must be a number"],
    ["c.json", '{"$ref": "missing.json"}', 'c.json, line 1, at #/$ref: "missing.json" leads nowhere'],
    [
      "d.yaml",
      "type: integer\nexamples:\n  - 1\n  - two",
      "d.yaml, line 4, at #/examples/1: The example does not fit its schema: it must be a whole number",
    ],
    ["empty.yaml", "# nothing", "empty.yaml, at #: It is empty"],
    ["e.json", '{"allOf": [{"$ref": "#"}]}', "e.json, line 1, at #/allOf/0: These references loop"],
    ["f.json", `${'{"not":'.repeat(50_000)}{}${"}".repeat(50_000)}`, "f.json: It is nested too deeply"],
    [
      "g.yaml",
      "a: &a\n  b: *a",
      "g.yaml, line 2, at #/a/b/b/b: It is nested more than 200 levels deep, or holds itself",
    ],
  ];
  const results = await Promise.all(cases.map(([name, text]) => cli("generate", cli.write(name, text))));
  expect(results.map(({ status, stderr }) => [status, stderr])).toEqual(
    cases.map(([, , message]) => [1, expect.stringContaining(message)]),
  );
  const config = cli.write("p.yaml", "generate:\n  schemas: [{ file: main.json, extensions: [ext.yaml] }]");
  expect((await cli("generate", "--config", config)).stderr).toMatch(
    /ext.yaml, line 3, .* no extension point "Ordre". Did you mean "Order"/,
  );
  expect(readdirSync(folder)).not.toContain("generated");
});

test("contracts, from the project or the store, give an AsyncAPI document that its parser accepts", async ({
  cli,
  folder,
}) => {
  const Tree = z.object({
    name: z.string(),
    pair: z.tuple([z.number(), z.null()]),
    get children() {
      return z.array(Tree);
    },
  });
  const old = {
    $schema: "http://json-schema.org/draft-04/schema#",
    properties: { n: { minimum: 0, exclusiveMinimum: true, default: { $ref: "x" } } },
    discriminator: {},
  };
  const config = {
    queues: {
      trees: { schema: z.toJSONSchema(Tree), description: "Plants" },
      "a/b {c}#?": { schema: old },
      Trees: { schema: { type: "string" } },
      bare: { handler: `./${cli.write("handler.mjs", "export default () => {};")}` },
    },
    topics: { "tree.planted": { schema: { $ref: "#/$defs/a", $defs: { a: { type: "integer" } } } } },
    subscriptions: [
      { topic: "tree.*", queue: "trees" },
      { topic: "other", queue: "bare" },
    ],
    generate: { asyncapi: { title: "Garden" } },
  };
  cli.write("aftercommit.config.json", JSON.stringify(config));
  await cli.json("generate");
  const files = filesIn(join(folder, "generated"));
  expect(Object.keys(files).filter((path) => path.startsWith("types/"))).toEqual([
    "types/queues/Trees.ts",
    "types/queues/a-b-c.ts",
    "types/queues/trees2.ts",
    "types/topics/tree.planted.ts",
  ]);
  const { document, diagnostics } = await new Parser().parse(files["asyncapi.json"]);
  expect(diagnostics.filter(({ severity }) => severity === 0)).toEqual([]);
  expect([
    document.version(),
    document.info().title(),
    document.channels().length,
    document.operations().length,
  ]).toEqual(["3.0.0", "Garden", 6, 6]);
  const payloadOf = (id) => document.channels().get(id).messages().all()[0].payload();
  expect([payloadOf("queue.trees").required(), payloadOf("topic.tree.planted").type()]).toEqual([
    ["name", "pair", "children"],
    "integer",
  ]);
  expect(JSON.parse(files["asyncapi.json"]).channels["topic.tree.planted"]["x-subscribers"]).toEqual(["trees"]);

  await cli.json("work", "--until-empty");
  expect(await cli("generate", "--from-store", "--check")).toMatchObject({ status: 0 });
});

const ord = sharedData("ord");

// open-resource-discovery/specification (Apache-2.0).
test.skipIf(!ord)(
  "the schemas of Open Resource Discovery give pages, and types that their examples fit",
  async ({ cli, folder }) => {
    const kinds = { Document: "documents", Configuration: "configuration" };
    const schemas = Object.keys(kinds).map((name) => join(ord, `spec/v1/${name}.schema.yaml`));
    cli.write("aftercommit.config.json", JSON.stringify({ generate: { schemas, markdown: true } }));
    await cli.json("generate");
    const files = filesIn(join(folder, "generated"));
    const uses = Object.entries(kinds).flatMap(([name, examples]) => {
      const schema = compileSchema(JSON.parse(files[`schemas/${name}.json`]), { assertFormats: true });
      expect(brokenLinks(files[`docs/${name}.md`])).toEqual([]);
      return readdirSync(join(ord, "examples", examples)).map((file) => {
        const example = jsonc.parse(readFileSync(join(ord, "examples", examples, file), "utf8"));
        expect(schema.validate(example), file).toEqual([]);
        return `(${JSON.stringify(example)}) satisfies import("./generated/types/${name}.js").Ord${name};`;
      });
    });
    const wrong =
      '// @ts-expect-error\n({ openResourceDiscovery: "1.16", packages: [{ title: 1 }] }) satisfies import("./generated/types/Document.js").OrdDocument;';
    expect([uses.length, typeErrors(folder, cli.write("use.ts", [...uses, wrong].join("\n")))]).toEqual([9, ""]);
    expect(files["docs/Document.md"]).toContain("| `apiResources` | array of [ApiResource](#apiresource) | no |");
  },
);

test("types accept what their schemas do, through conditions, maps and bases", async ({ cli, folder }) => {
  const text = { type: "string" };
  const cases = [
    [{ properties: { k: text }, if: {}, else: { properties: { n: text } } }, { k: "", n: "" }, { n: 1 }],
    [
      { allOf: [{ properties: { id: { type: "number" } } }, { patternProperties: { "^x-": text } }] },
      { id: 1, "x-a": "" },
      { "x-a": 1 },
    ],
    [{ properties: { a: text }, unevaluatedProperties: text }, { b: "" }, { a: 1 }],
    [
      { type: "object", additionalProperties: text, anyOf: [{ required: ["a"] }, { required: ["b"] }] },
      { a: "", c: "" },
      { a: 1 },
    ],
    [{ type: ["object", "null"], allOf: [{ properties: { a: text } }] }, null, { a: 1 }],
    [z.toJSONSchema(z.record(z.enum(["a", "b"]), z.number())), { a: 1, b: 2 }, { a: 1, b: "" }],
  ];
  await cli.json("generate", ...cases.map(([schema], at) => cli.write(`case${at}.json`, JSON.stringify(schema))));
  const uses = cases.map(([schema, right, wrong], at) => {
    expect([right, wrong].map((value) => compileSchema(schema).validate(value).length > 0)).toEqual([false, at > 0]);
    const use = (value) => `(${JSON.stringify(value)}) satisfies import("./generated/types/case${at}.js").Case${at};`;
    return `${use(right)}\n// @ts-expect-error\n${use(wrong)}`;
  });
  expect(typeErrors(folder, cli.write("use.ts", uses.join("\n")))).toBe("");
});

test("a long name is cut between characters, so that --check finds its files", async ({ cli }) => {
  const queues = { [`a${"𠮷".repeat(40)}`]: { schema: { type: "string" } } };
  cli.write("aftercommit.config.json", JSON.stringify({ queues }));
  await cli.json("generate");
  expect(await cli("generate", "--check")).toMatchObject({ status: 0 });
});
