import { readFileSync } from "node:fs";
import { join } from "node:path";
import { defineQueue, defineTopic } from "aftercommit";
import { compileSchema } from "aftercommit/schema";
import { parse } from "yaml";
import { test as cliTest } from "../support/cli.mjs";
import { test } from "../support/server.mjs";
import { sharedData } from "../support/shared-data.mjs";
import { errorOf, expect } from "../support/test.mjs";

const WELL_KNOWN = "/.well-known/open-resource-discovery";
const INSTANCE = "/ord/v1/documents/system-instance";
const data = sharedData("ord");
const official = (name) =>
  compileSchema(parse(readFileSync(join(data, `spec/v1/${name}.schema.yaml`), "utf8")), { assertFormats: true });
const [CONFIGURATION, DOCUMENT] = data ? ["Configuration", "Document"].map(official) : [];
const resourcesOf = ({ apiResources, eventResources }) => [...apiResources, ...eventResources];

test.skipIf(!data)(
  "without configuration, both replies fit the official schemas for any name, and every link leads somewhere",
  async ({ api, client }) => {
    const names = ["a b", "a_20_b", "a/é😀:{x}", "ü".repeat(200), `${"ü".repeat(199)}x`];
    for (const name of names) await client.enqueue(name, 1);
    await client.declare(
      defineTopic("a b", { schema: { type: "string" }, description: `${"long ".repeat(99)}\nMore.` }),
    );
    const configuration = await api.get(WELL_KNOWN, { token: null });
    expect(CONFIGURATION.validate(configuration)).toEqual([]);
    for (const { url, perspective } of configuration.openResourceDiscoveryV1.documents) {
      const document = await api.get(url);
      expect([DOCUMENT.validate(document), document.perspective, document.openResourceDiscovery]).toEqual([
        [],
        perspective,
        "1.16",
      ]);
      const resources = resourcesOf(document);
      expect(new Set(resources.map(({ ordId }) => ordId)).size).toBe(
        perspective === "system-instance" ? names.length + 2 : 1,
      );
      for (const link of new Set(
        resources.flatMap(({ resourceDefinitions }) => resourceDefinitions.map(({ url }) => url)),
      ))
        await api.get(link);
      for (const { entryPoints } of document.apiResources.slice(1)) await api.get(entryPoints[0]);
      const entries = Object.values(document).filter(Array.isArray).flat();
      const defined = entries.map(({ ordId, groupId, groupTypeId }) => ordId ?? groupId ?? groupTypeId);
      expect(new Set(JSON.stringify(document).match(/customer[\w.]*:[^"]+/g))).toEqual(new Set(defined));
    }
    expect(DOCUMENT.validate({ openResourceDiscovery: "1.16", packages: [{}] })).not.toEqual([]);
  },
);

test("the public reply names nothing of the store, and documents are open only if asked for", async ({
  api,
  start,
  client,
}) => {
  const before = await api("GET", WELL_KNOWN, undefined, { token: null });
  await client.enqueue("secret", 1);
  expect((await api("GET", WELL_KNOWN, undefined, { token: null })).text).toBe(before.text);
  expect(before.headers["cache-control"]).toBe("public, max-age=300");
  const open = await start({ discovery: { public: true }, basePath: "/under" });
  const [{ url, accessStrategies }] = (await (await fetch(new URL(WELL_KNOWN, open.server.url))).json())
    .openResourceDiscoveryV1.documents;
  expect([url, accessStrategies]).toEqual([`/under${INSTANCE}`, [{ type: "open" }]]);
  const statusOf = async (on, path) => (await on("GET", path, undefined, { token: null })).status;
  expect([await statusOf(api, INSTANCE), await statusOf(open, INSTANCE), await statusOf(open, "/api/queues")]).toEqual([
    401, 200, 401,
  ]);
});

test("an ETag holds until a contract changes", async ({ api, client }) => {
  const { headers } = await api("GET", INSTANCE);
  const ask = async () =>
    (await api("GET", INSTANCE, undefined, { headers: { "if-none-match": `"x", W/${headers.etag}` } })).status;
  expect([headers["cache-control"], await ask()]).toEqual(["private, no-cache", 304]);
  await client.declare(defineQueue("new"));
  expect(await ask()).toBe(200);
});

test("custom content wins over annotations, and those over the configuration", async ({ start, client }) => {
  const id = (name) => `acme.shop:apiResource:queue.${name}:v1`;
  const annotations = { ord: { releaseStatus: "beta", tags: ["own"] } };
  const contracts = [
    defineQueue("plain"),
    ...["annotated", "custom", "hidden"].map((name) => defineQueue(name, { annotations })),
  ];
  for (const queue of contracts) await client.declare(queue);
  const custom = {
    apiResources: {
      [id("custom")]: { releaseStatus: "deprecated", tags: null },
      [id("hidden")]: null,
      [id("absent")]: { tags: ["patch"] },
    },
    products: [
      { ordId: "acme.shop:product:shop:", title: "Mine" },
      { ordId: "acme.shop:product:new:", title: "New" },
    ],
    description: null,
  };
  const discovery = {
    namespace: "acme.shop",
    version: "2.0.0",
    resources: { releaseStatus: "development", visibility: "public" },
    custom,
    contracts,
  };
  const api = await start({ discovery });
  for (const perspective of ["instance", "version"]) {
    const document = await api.get(`/ord/v1/documents/system-${perspective}`);
    const resources = document.apiResources
      .slice(1)
      .map(({ localId, releaseStatus, tags, visibility }) => [localId, releaseStatus, tags, visibility]);
    expect(resources.sort()).toEqual([
      ["annotated", "beta", ["own"], "public"],
      ["custom", "deprecated", undefined, "public"],
      ["plain", "development", undefined, "public"],
    ]);
    expect([document.products, document.description]).toMatchObject([
      [{ title: "Mine", vendor: "acme:vendor:Acme:" }, { title: "New" }],
      undefined,
    ]);
  }
  for (const bad of [
    { namespace: "Acme" },
    { version: "1" },
    { custom: { packages: [{ title: "No id" }] } },
    { custom: { apiResource: [] } },
  ])
    expect((await errorOf(start({ discovery: bad }))).code).toMatch(/_OPTION$/);
});

cliTest.skipIf(!data)("generate writes them as static files", async ({ cli, folder }) => {
  cli.write("package.json", '{ "name": "@acme/web-shop", "version": "3.1.0" }');
  cli.write("ord.yaml", "packages:\n  - { ordId: 'customer.webshop:package:webshop:v1', title: Custom }");
  cli.write(
    "aftercommit.config.yaml",
    "discovery: { custom: ord.yaml }\ntopics: { t: { annotations: { ord: { visibility: public } } } }",
  );
  const { files } = await cli.json("generate", "--ord");
  const read = (path) => JSON.parse(readFileSync(join(folder, "generated", path), "utf8"));
  const document = read(read(WELL_KNOWN).openResourceDiscoveryV1.documents[0].url);
  expect([CONFIGURATION.validate(read(WELL_KNOWN)), DOCUMENT.validate(document)]).toEqual([[], []]);
  expect(document).toMatchObject({
    describedSystemVersion: { version: "3.1.0" },
    packages: [{ title: "Custom" }],
    eventResources: [{ visibility: "public" }],
  });
  for (const { resourceDefinitions } of resourcesOf(document))
    expect(files).toContain(resourceDefinitions[0].url.slice(1));
});
