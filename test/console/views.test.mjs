import { defineQueue, defineTopic, withContext } from "aftercommit";
import { openCache } from "aftercommit/cache";
import { trackChanges } from "aftercommit/changes";
import { RouteBook } from "../../dist/routing/book.js";
import { toDefinition } from "../../dist/routing/definition.js";
import { press, shows, signIn, test, violations, visit } from "../support/browser.mjs";
import { bury, TOKEN } from "../support/server.mjs";
import { bulk, expect, next, take } from "../support/test.mjs";

const ORDER = {
  type: "object",
  properties: {
    orderId: { type: "integer", minimum: 1 },
    card: { type: "string", pattern: "^\\d+$", "x-sensitive": true },
  },
  required: ["orderId"],
};
const payments = defineQueue("payments", { schema: ORDER });
const dialog = (page) => page.getByRole("dialog");

/** Puts `text` wherever a user's text can go, and gives each view with what it must show. */
async function seed(client, store, text) {
  const [name, part] = [`${text} q`, encodeURIComponent];
  const queue = defineQueue(name, {
    description: text,
    schema: { type: "object", properties: { [text]: { type: "string", title: text } } },
  });
  const options = { tenant: text, orderKey: text, headers: { [text]: text } };
  const dead = await bury(client, queue, { [text]: text }, text, options);
  const { id: blocked } = await client.enqueue(queue, {}, { ...options, after: [dead], ifParentFails: "run" });
  await client.enqueue(queue, {}, options);
  await client.enqueue(queue, {});
  await client.queues.pause(name, { tenant: text });
  await client.queues.setRunbook(name, `# Call\n\n\`${text}\` ${text}`);
  store.advance(125_000);
  const finished = next(client, "done");
  const { id: done } = await client.enqueue(`${text} steps`, 0);
  client.work(`${text} steps`, (job) => job.step(text, () => text));
  await finished;
  await client.schedule(text, { queue: name, cron: "0 3 1 1 *" });
  await client.subscribe(defineTopic(text, { description: text, schema: ORDER }), name, { filter: { [text]: [text] } });
  const to = [
    { queue: name, filter: { [text]: [text] } },
    { topic: text, delay: () => 0 },
  ];
  await new RouteBook(client).save(toDefinition(text, { from: "routed", to, description: text }, []));
  await client.tenants.add(text);
  await client.audit.add({ user: text, action: text, details: { [text]: text } });
  const cache = await openCache(client, { namespace: text, storeStats: true });
  await cache.exec("key", () => 1);
  await cache.close();
  await client.transaction((tx) => tx.query("create table rows (id text primary key, value text)"));
  await trackChanges(client, { rows: { columns: ["value"] } });
  await withContext({ user: text }, () =>
    client.transaction(async (tx) => {
      await tx.query("insert into rows values (?, 'before')", [text]);
      await tx.query("update rows set value = ?", [text]);
    }),
  );
  store.advance(12_000);
  return [
    ["/", "Oldest ready job\n2 min", "Done", "Median", name],
    ["/queues", `Paused for ${text}`],
    [`/queues/${part(name)}`, "Blocked order keys", "Call", text],
    [`/queues/${part(name)}/enqueue`, "Order key", text],
    [`/jobs?queue=${part(name)}&tenant=${part(text)}`, "dead", "blocked", text],
    [`/jobs/${dead}`, "Attempt 1 failed", `PermanentError: ${text}`, "at bury", "Workflow", "Call"],
    [`/jobs/${blocked}`, "Why it is waiting", "The queue is paused for tenant"],
    [`/jobs/${done}`, `Step ${text}`, "Result"],
    [`/jobs/${dead}/edit`, "Last error", text],
    ["/failures", `PermanentError: ${text}`, "Call"],
    ["/schedules", "0 3 1 1 *", text],
    ["/routes", "No server runs it", text],
    ["/topics", "Subscriptions", text],
    [`/topics/${part(text)}/publish`, "Order id", text],
    ["/workers", "pid", `${text} steps`],
    ["/tenants", "Paused in", text],
    [`/tenants/${part(text)}`, "Paused", name],
    ["/cache", "Hit rate", text],
    ["/changes", "before", text],
    ["/audit", text],
  ];
}

test("every view shows hostile text as text, passes axe in light and dark, and fits a phone", {
  timeout: 180_000,
}, async ({ page, api, client, store }) => {
  const views = await seed(client, store, `<img src=x onerror="alert(1)">'&amp;/?#%`);
  await signIn(page, api);
  expect(page.url()).not.toContain(TOKEN);
  for (const [place, ...texts] of views) {
    await page.emulateMedia({ colorScheme: "light" });
    await page.setViewportSize({ width: 1280, height: 800 });
    await visit(page, place, ...texts);
    expect(await violations(page), place).toEqual([]);
    await page.emulateMedia({ colorScheme: "dark" });
    await page.setViewportSize({ width: 360, height: 700 });
    expect(await violations(page, "color-contrast", "scrollable-region-focusable"), place).toEqual([]);
    expect(
      await page.evaluate(() => [document.documentElement.scrollWidth, document.querySelectorAll("main img").length]),
      place,
    ).toEqual([360, 0]);
  }
});

test("it asks for a token, and has empty, loading and error states", async ({ page, start, store }) => {
  const client = await store.connect();
  client.doctor = async () => [{ check: "durability", status: "warning", message: "Commits are not flushed." }];
  const api = await start({ basePath: "/deep/down" }, client);
  await page.goto(api.server.url);
  await page.getByLabel("Token").fill("wrong");
  await page.keyboard.press("Enter");
  await shows(page, "This token is not known.");
  expect(await violations(page)).toEqual([]);
  await page.getByLabel("Token").fill(TOKEN);
  await page.keyboard.press("Enter");
  await shows(page, "durability: Commits are not flushed.", "There are no queues yet", "Nothing to chart");
  for (const [place, text] of Object.entries({
    ...{
      jobs: "no jobs yet",
      failures: "No job is dead",
      schedules: "no schedules",
      topics: "no topics",
      routes: "no routes",
      workers: "No worker",
    },
    ...{ tenants: "No tenant", cache: "No cache", changes: "No table", audit: "Nothing is recorded" },
    ...{ "jobs/7": 'There is no job "7"', nothing: "Not found", "%": "Not found" },
  })) {
    await visit(page, `/${place}`, text);
  }
  const held = new Promise((resolve) => page.route("**/api/workers", resolve, { times: 1 }));
  await page.getByRole("link", { name: "Workers" }).press("Enter");
  await page.getByRole("status", { name: "Loading" }).waitFor();
  await (await held).abort();
  await shows(page, "The server does not answer.");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await shows(page, "No worker is running");
  await page.getByLabel("Theme").selectOption("Dark");
  await page.reload();
  expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe("rgb(15, 18, 23)");
  await press(page, "Sign out");
  await shows(page, "Sign in");
});

test("a job is enqueued through its form, found by a filter in the address, and edited without seeing its secret", async ({
  page,
  api,
  client,
}) => {
  await client.declare(payments);
  await signIn(page, api);
  await visit(page, "/queues/payments/enqueue", "Order id");
  await page.getByLabel("Order id").fill("0");
  await press(page, "Enqueue");
  await shows(page, "Order id must be at least 1.");
  await page.getByLabel("Order id").fill("7");
  await page.getByLabel("Card").fill("41114111");
  await page.getByLabel("Delay").fill("1h");
  await press(page, "Enqueue");
  await shows(page, "Job 1", "It is due at", '"card": "[redacted]"');
  await press(page, "Run now");
  await shows(page, "is due now");
  await press(page, "Cancel job");
  await press(dialog(page), "Cancel job");
  await page.getByRole("link", { name: "Edit and retry" }).click();
  await page.getByLabel("Order id").fill("8");
  expect(await page.content()).not.toContain("4111");
  await press(page, "Retry");
  await shows(page, "with the new payload");
  expect(await take(client, "payments")).toEqual([{ orderId: 8, card: "41114111" }]);

  await client.enqueueMany("payments", bulk(51));
  await visit(page, "/jobs?state=ready", "Next page");
  await page.getByRole("link", { name: "Next page" }).click();
  await shows(page, "First page", /\b52\s+ready/);
  await page.getByLabel("Payload contains").fill('{"orderId": 8}');
  await page.keyboard.press("Enter");
  await page.getByRole("link", { name: /^Done/ }).click();
  await page.reload();
  await shows(page, '{"orderId":8');
  expect(Object.fromEntries(new URLSearchParams(page.url().split("?")[1]))).toEqual({
    queue: "payments",
    state: "done",
    payload: '{"orderId": 8}',
  });
});

test("hidden items keep their own values when the list changes, and leave the errors with their payload", async ({
  page,
  api,
  client,
}) => {
  const queue = defineQueue("q", { schema: { type: "array", items: { type: "string", "x-sensitive": true } } });
  const id = await bury(client, queue, ["first", "second", "third"], "first was declined");
  await signIn(page, api);
  await visit(page, `/jobs/${id}/edit`, "Hidden");
  await press(page, "Remove Item 1");
  await press(page, "Move Item 1 down");
  await press(page, "Add item to Payload");
  await page.keyboard.type("new one");
  await press(page, "Retry");
  await shows(page, "with the new payload", "[redacted] was declined");
  expect(await take(client, "q")).toEqual([["third", "second", "new one"]]);
});

test("a bulk retry counts every page first, and leaves other failures and later ones alone", async ({
  page,
  api,
  client,
}) => {
  await client.enqueueMany("q", bulk(300));
  const fail = (job) =>
    job.nack({
      error: Object.assign(new Error(job.payload < 10 ? "Declined" : `Order ${job.payload} timed out`), {
        name: "PermanentError",
      }),
    });
  await Promise.all((await client.receive("q", { max: 300 })).map(fail));
  await signIn(page, api);
  await visit(page, "/failures", "250+", "No runbook yet");
  await page.getByRole("button", { name: /Retry all with.*timed out/ }).click();
  await shows(page, "290 dead jobs failed like this");
  expect(await violations(page)).toEqual([]);
  await bury(client, "q", 0, "Order 999 timed out");
  expect((await client.stats("q")).dead).toBe(301);
  await press(page, "Retry 290 jobs");
  await shows(page, "290 jobs will run again", "Declined");
  expect(await client.stats("q")).toMatchObject({ ready: 290, dead: 11 });

  await press(page, "Edit the runbook of q");
  await page.getByRole("textbox", { name: "Runbook" }).fill("Look at job #1");
  await client.queues.setRunbook("q", "Another's");
  await page.keyboard.press("Escape");
  await press(page, "Save");
  await shows(page, "Someone else has changed");
  await press(page, "Save");
  await shows(page, "The runbook is saved");
  await page.getByRole("link", { name: "job #1" }).click();
  await shows(page, "Timeline", "Declined");
});

test("queues, schedules, topics, tenants, caches and changes are operated from their views", async ({
  page,
  api,
  client,
}) => {
  await client.schedule("nightly", { queue: "q", every: "1d" });
  await client.subscribe(defineTopic("placed", { schema: ORDER }), "q");
  await client.declare(defineQueue("q", { tenantLimit: { concurrency: 9 } }));
  const cache = await openCache(client);
  await cache.set("key", 1, { tags: ["prices"] });
  await client.transaction((tx) => tx.query("create table rows (id integer primary key, value text)"));
  await trackChanges(client, { rows: { columns: ["value"] } });
  await client.transaction((tx) => tx.query("insert into rows values (1, 'first'), (2, 'second')"));
  await signIn(page, api);
  const confirm = async (name, button, told) => {
    await press(page, name);
    await press(dialog(page), button);
    await shows(page, told);
  };

  await visit(page, "/queues/q", "Limits");
  await press(page, "Pause q");
  await press(page, "Edit the limits");
  await page.getByLabel("Jobs at once").first().fill("3");
  await press(page, "Save");
  await shows(page, "3 at once", "Resume");
  await visit(page, "/schedules", "Every 1 d");
  await confirm("Run now nightly", "Run now", "Enqueued 1 job");
  await press(page, "Pause nightly");
  await visit(page, "/topics/placed/publish", "Order id");
  await press(page, "Publish");
  await shows(page, "Published, as 1 job");
  await confirm("Remove q from placed", "Remove", "No queue subscribes");
  await api.ok("PUT", "/api/routes/split", { from: "q", to: ["part"] });
  await visit(page, "/routes", "On 1 server");
  await press(page, "Pause split");
  await shows(page, "Paused split");
  await confirm("Remove split", "Remove", "no routes");
  await visit(page, "/tenants", "No tenant");
  await page.getByLabel("New tenant").fill("acme");
  await press(page, "Add");
  await page.getByRole("link", { name: "acme" }).click();
  await press(page, "Resume q for acme");
  await shows(page, "Active");
  await visit(page, "/cache", "default");
  await page.getByLabel("Tag").fill("prices");
  await press(page, "Invalidate");
  await shows(page, "are invalid now");
  await visit(page, "/changes", "first");
  await page.getByRole("link", { name: "rows 2" }).click();
  await expect.poll(() => page.locator("ins").allTextContents()).toEqual(["second"]);

  expect(await client.queues.list()).toMatchObject([
    { paused: { everyone: true, tenants: { acme: false } }, limit: { concurrency: 3 } },
  ]);
  expect([
    (await client.schedules.get("nightly")).paused.everyone,
    (await client.stats("q")).ready,
    await cache.get("key"),
  ]).toEqual([true, 2, undefined]);
  await visit(page, "/queues/q", "Purge");
  await confirm("Purge", "Purge", "Deleted 2 jobs");
  await visit(page, "/audit", "purgeQueue", "publish", "invalidateTags");
});

test("a limited credential sees only what it may use, in each of its namespaces", async ({
  page,
  start,
  client,
  newStore,
}) => {
  const spare = await (await newStore("sqlite")).connect();
  await spare.enqueue("elsewhere", 0);
  await client.enqueueMany("q", [
    { payload: "mine", tenant: "acme" },
    { payload: "theirs", tenant: "other" },
  ]);
  await signIn(
    page,
    await start({
      namespaces: { spare },
      credentials: [{ name: "acme", token: "t", roles: ["read"], tenant: "acme" }],
    }),
    "t",
  );
  expect(await page.getByRole("navigation", { name: "Views" }).getByRole("link").allTextContents()).toEqual([
    "Queues",
    "Jobs",
    "Failures",
    "Changes",
  ]);
  await visit(page, "/jobs", "mine");
  expect(await page.content()).not.toContain("theirs");
  await visit(page, "/jobs/1", "Why it is waiting");
  expect(await page.locator("main").getByRole("button").count()).toBe(0);
  await visit(page, "/workers", "Not allowed");
  await page.getByLabel("Namespace").selectOption("spare");
  await page.getByRole("link", { name: "elsewhere" }).waitFor();
});
