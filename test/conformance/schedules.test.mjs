import { defineQueue, PermanentError } from "aftercommit";
import { z } from "zod";
import { startProcess } from "../support/processes.mjs";
import { errorOf, events, expect, range, take, test, untilStats } from "../support/test.mjs";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const hourly = { queue: "q", every: "1h" };

const jobsOf = async (client, queue = "q") =>
  (await client.jobs.list(queue, { limit: 1000 })).jobs.sort((a, b) => a.id - b.id);
/** As "01T05:30". */
const slots = async (client, queue) =>
  (await jobsOf(client, queue)).map((job) => job.headers["aftercommit-slot"].slice(8, 16));

/** Moves the clock, and waits until no schedule is due. */
async function pass(client, store, ms) {
  store.advance(ms);
  await expect
    .poll(async () => (await client.schedules.list()).filter(({ nextRun }) => nextRun <= store.clock()))
    .toEqual([]);
}

test("each slot gives an ordinary job, which retries, and the runs can be read", async ({ client, store }) => {
  store.freeze("2030-01-01T07:30:00Z");
  const queue = defineQueue("q", { retry: { backoff: 0 } });
  const options = {
    queue,
    cron: "0 9 * * *",
    timezone: "Europe/Berlin",
    payload: { a: 1 },
    priority: 2,
    headers: { b: "c" },
  };
  const slot = new Date("2030-01-01T08:00:00Z");
  expect(await client.schedule("daily", options)).toMatchObject({
    nextRun: slot,
    lastRun: undefined,
    lastSuccess: undefined,
  });
  client.work(queue, (job) => job.attempt === 2 || Promise.reject(new Error("once")));
  const done = events(client, "done");
  await pass(client, store, 31 * MINUTE);
  const headers = { b: "c", "aftercommit-schedule": "daily", "aftercommit-slot": slot.toISOString() };
  expect((await done)[0].job).toMatchObject({ payload: { a: 1 }, attempt: 2, headers });
  expect(await client.schedules.list()).toMatchObject([
    {
      name: "daily",
      lastRun: slot,
      lastSuccess: new Date(store.clock()),
      nextRun: new Date(+slot + DAY),
      skipped: undefined,
    },
  ]);
});

test.for([
  [
    "New York's gap",
    "America/New_York",
    "2030-03-10T00:00Z",
    { "30 1 * * *": ["10T06:30", "11T05:30"], "30 2 * * *": ["10T07:00", "11T06:30"] },
  ],
  [
    "New York's repeated hour",
    "America/New_York",
    "2030-11-03T00:00Z",
    { "30 1 * * *": ["03T05:30", "04T06:30"], "30 2 * * *": ["03T07:30", "04T07:30"] },
  ],
  ["Lord Howe's gap", "Australia/Lord_Howe", "2030-10-05T09:00Z", { "15 2 * * *": ["05T15:30", "06T15:15"] }],
  [
    "Lord Howe's repeated half hour",
    "Australia/Lord_Howe",
    "2030-04-06T09:00Z",
    { "45 1 * * *": ["06T14:45", "07T15:15"] },
  ],
])("in %s, a fixed time runs once and intervals keep their spacing", async ([, timezone, from, fixed], { store }) => {
  store.freeze(from);
  const client = await store.connect({ clock: store.clock, timezone });
  const declare = (queue, when) => client.schedule(queue, { queue, ...when, catchUp: "all" });
  for (const [place, cron] of Object.keys(fixed).entries()) await declare(`fixed${place}`, { cron });
  await declare("stepped", { cron: "*/30 * * * *" });
  await declare("every", { every: "30m" });
  // The first step ends inside the change.
  for (const hours of [6.1, 29.9]) await pass(client, store, hours * HOUR);

  for (const [place, expected] of Object.values(fixed).entries())
    expect(await slots(client, `fixed${place}`)).toEqual(expected);
  const halfHours = range(72).map((n) => new Date(Date.parse(from) + (n + 1) * 30 * MINUTE).toISOString().slice(8, 16));
  expect([await slots(client, "stepped"), await slots(client, "every")]).toEqual([halfHours, halfHours]);
});

test("four processes that restart, with wrong clocks, make one job a slot whatever becomes of the jobs", async ({
  store,
}) => {
  const client = await store.connect();
  const main = async ({ client, send }) =>
    send(await client.schedule("s", { queue: "q", every: 200, catchUp: "all", maxCatchUp: 1000 }));
  const before = ({ skew }) => {
    const now = Date.now;
    Date.now = () => now() + skew;
  };
  // On SQLite all processes share one machine, and its clock is the store's.
  const start = (n) =>
    startProcess(
      store,
      main,
      { skew: store.isSqlite ? 0 : (n % 2 ? 10 : -10) * MINUTE },
      { before, env: { TZ: n % 2 ? "Asia/Kolkata" : "America/Adak" } },
    );
  const processes = range(4).map(start);
  const seen = [];
  for (const n of range(6)) {
    await processes[n % 4].received();
    await processes[n % 4].kill();
    processes[n % 4] = start(n);
    await expect.poll(() => jobsOf(client)).not.toEqual([]);
    const jobs = await jobsOf(client);
    await client.jobs.delete(jobs.map(({ id }) => id));
    seen.push(...jobs.map((job) => Date.parse(job.headers["aftercommit-slot"])));
  }
  expect(seen).toEqual(seen.map((_, n) => seen[0] + n * 200));
  expect(seen.at(-1)).toBeLessThanOrEqual(Date.now());
});

test("declaring again keeps the next slot, unless the times have changed", async ({ client, store }) => {
  store.freeze();
  const first = await store.connect({ clock: store.clock });
  await first.schedule("s", hourly);
  await first.close();
  store.advance(90 * MINUTE);
  expect((await client.schedule("s", { ...hourly, payload: "new" })).nextRun).toEqual(new Date("2030-01-01T01:00Z"));
  await pass(client, store, 0);
  expect(await take(client, "q")).toEqual(["new"]);
  expect(await client.schedule("s", { queue: "q", cron: "45 * * * *" })).toMatchObject({
    nextRun: new Date("2030-01-01T01:45Z"),
    lastRun: new Date("2030-01-01T01:00Z"),
  });
});

test.for([
  [{ catchUp: "skip" }, [], 3],
  [{}, ["01T03:00"], 2],
  [{ catchUp: "all", maxCatchUp: 2 }, ["01T02:00", "01T03:00"], 1],
  [{ catchUp: "all" }, ["01T01:00", "01T02:00", "01T03:00"], undefined],
])(
  "after three missed slots, a process that never declared the schedule follows %j",
  async ([policy, expected, missed], { client, store }) => {
    store.freeze();
    const first = await store.connect({ clock: store.clock });
    await first.schedule("every", { queue: "every", every: "1h", ...policy });
    await first.schedule("cron", { queue: "cron", cron: "@hourly", ...policy });
    await first.close();
    store.advance(3.5 * HOUR);
    client.work("other", () => {});
    await pass(client, store, 0);
    for (const name of ["every", "cron"]) {
      expect(await slots(client, name)).toEqual(expected);
      const skipped = missed && { count: missed, reason: "missed", lastAt: new Date(`2030-01-01T0${missed}:00Z`) };
      expect(await client.schedules.get(name)).toMatchObject({ skipped, nextRun: new Date("2030-01-01T04:00Z") });
    }
    await expect.poll(() => store.warnings().includes(`cron missed ${missed} of its runs`)).toBe(missed !== undefined);
  },
);

test("after 40 idle days, the old job and the schedule both run", async ({ client, store }) => {
  store.freeze();
  const first = await store.connect({ clock: store.clock });
  await first.schedule("s", { queue: "q", cron: "* * * * * *", overlap: "wait" });
  await first.schedules.runNow("s");
  await first.close();
  store.advance(40 * DAY);
  client.work("q", () => {});
  await untilStats(client, "q", { done: 2 });
  expect(await slots(client)).toEqual(["01T00:00", "10T00:00"]);
});

test("a bad zone in the store is flagged, and the other schedules run", async ({ client, store }) => {
  store.freeze();
  const first = await store.connect({ clock: store.clock });
  for (const name of ["bad", "garbled", "good"])
    await first.schedule(name, { queue: name, cron: "0 * * * *", timezone: "Asia/Tokyo" });
  await first.close();
  await store.damage("schedule", "bad", (value) => value.replace("Asia/Tokyo", "Mars/Olympus"));
  await store.damage("schedule", "garbled", () => "{");
  client.work("other", () => {});
  await pass(client, store, HOUR);
  expect(await client.schedules.list()).toMatchObject([
    { problem: expect.stringContaining("Mars/Olympus") },
    { problem: expect.any(String) },
    { lastRun: new Date(store.clock()) },
  ]);
  expect(store.warnings()).toContain("Schedule bad cannot run");
  expect((await errorOf(client.schedules.runNow("bad"))).code).toBe("SCHEDULE_NOT_FOUND");
  expect((await client.schedule("bad", hourly)).problem).toBeUndefined();
  expect(await client.schedules.remove("garbled")).toBe(true);
});

test("an unfinished job lets the next slot run beside it, wait or be skipped, and a dead one stops nothing", async ({
  client,
  store,
}) => {
  store.freeze();
  const policies = ["allow", "wait", "skip"];
  for (const overlap of policies) await client.schedule(overlap, { queue: overlap, every: "1h", overlap });
  await pass(client, store, HOUR);
  const running = await Promise.all(policies.map(async (queue) => (await client.receive(queue, { lease: "1d" }))[0]));
  await pass(client, store, HOUR);
  const started = () => Promise.all(policies.map(async (queue) => (await take(client, queue)).length));
  expect(await started()).toEqual([1, 0, 0]);
  expect((await client.schedules.get("skip")).skipped).toEqual({
    count: 1,
    reason: "overlap",
    lastAt: new Date(store.clock()),
  });
  for (const delivery of running) await delivery.nack({ error: new PermanentError("for good") });
  expect(await started()).toEqual([0, 1, 0]);
  await pass(client, store, HOUR);
  expect(await started()).toEqual([1, 1, 1]);
});

test("a slot gives a job to each tenant that is not paused, each with its own jitter", async ({ client, store }) => {
  store.freeze();
  const tenants = range(20).map((n) => `t${n + 10}`);
  for (const tenant of tenants) await client.tenants.add(tenant);
  await client.schedule("all", { ...hourly, tenants: "all", jitter: "10m" });
  await client.schedule("some", { queue: "some", every: "1h", tenants: ["a", "b"] });
  await client.schedules.pause("all", { tenant: "t10" });
  await client.schedules.pause("some");
  await client.schedules.resume("some", { tenant: "b" });
  await pass(client, store, HOUR);
  const jobs = await jobsOf(client);
  expect(jobs.map((job) => job.tenant)).toEqual(tenants.slice(1));
  const delays = jobs.map((job) => job.runAt - store.clock());
  expect([delays.every((delay) => delay >= 0 && delay < 10 * MINUTE), new Set(delays).size > 10]).toEqual([true, true]);
  expect(await jobsOf(client, "some")).toMatchObject([{ tenant: "b" }]);
});

test("slots that pass in a pause, stored or by callback, are not caught up", async ({ store }) => {
  store.freeze();
  let isPaused = true;
  const first = await store.connect({ clock: store.clock, paused: ({ schedule }) => schedule === "asked" && isPaused });
  for (const name of ["asked", "stored"]) await first.schedule(name, { queue: name, every: "1h", catchUp: "all" });
  await first.schedules.pause("stored");
  await pass(first, store, HOUR);
  isPaused = false;
  await pass(first, store, HOUR);
  await first.close();

  store.advance(HOUR);
  const second = await store.connect({ clock: store.clock });
  await second.schedules.resume("stored");
  second.work("other", () => {});
  await pass(second, store, HOUR);
  expect([await slots(second, "asked"), await slots(second, "stored")]).toEqual([
    ["01T02:00", "01T03:00", "01T04:00"],
    ["01T04:00"],
  ]);
});

test("with no process up, a change gives up overdue slots on the record, and a tenant's pause still counts", async ({
  client,
  store,
}) => {
  store.freeze();
  const first = await store.connect({ clock: store.clock });
  const all = (queue, more) => ({ queue, every: "1h", catchUp: "all", ...more });
  for (const name of ["paused", "retimed", "rezoned"]) await first.schedule(name, all(name));
  await first.schedule("tenants", all("tenants", { tenants: ["a", "b"] }));
  await first.schedules.pause("tenants", { tenant: "a" });
  await first.close();
  store.advance(2 * HOUR);

  await client.schedules.pause("paused");
  await client.schedules.resume("tenants", { tenant: "a" });
  expect((await jobsOf(client, "tenants")).map((job) => job.tenant)).toEqual(["b", "b"]);
  const skipped = { count: 2, reason: "missed", lastAt: new Date(store.clock()) };
  expect(await client.schedules.get("paused")).toMatchObject({ skipped });
  expect(await client.schedule("retimed", all("retimed", { every: "3h" }))).toMatchObject({ skipped });
  await client.schedule("rezoned", all("rezoned", { timezone: "Asia/Tokyo" }));
  await untilStats(client, "rezoned", { ready: 2 });
});

test("a worker whose pattern matches no queue yet runs the schedule that makes one", async ({ client, store }) => {
  const first = await store.connect({ clock: store.clock });
  await first.schedule("s", { queue: "mail.digest", every: "1d" });
  await first.close();
  store.advance(DAY);
  client.work("mail.*", () => {});
  await events(client, "done");
  expect((await client.schedules.get("s")).lastSuccess).toBeInstanceOf(Date);
});

test("a schedule can be run now, and removed from another process", async ({ client, store }) => {
  store.freeze();
  await client.schedule("s", { ...hourly, tenants: ["a", "b"] });
  await client.schedule("witness", { queue: "witness", every: "1h" });
  const other = await store.connect({ clock: store.clock, wakeups: false });
  expect([
    (await other.schedules.runNow("s")).length,
    (await other.schedules.runNow("s", { tenant: "a" })).length,
  ]).toEqual([2, 1]);
  expect(await other.schedules.get("s")).toMatchObject({
    lastRun: new Date(store.clock()),
    nextRun: new Date(store.clock() + HOUR),
  });
  expect((await errorOf(other.schedules.runNow("s", { tenant: "c" }))).field).toBe("tenant");
  expect([await other.schedules.remove("s"), await other.schedules.remove("s")]).toEqual([true, false]);
  await pass(client, store, HOUR);
  await untilStats(client, "q", { ready: 3 });
  expect(await other.schedules.get("s")).toBeUndefined();
  expect((await errorOf(other.schedules.pause("s"))).code).toBe("SCHEDULE_NOT_FOUND");
});

test("a bad declaration is refused with its field, and stores nothing", async ({ client }) => {
  const typed = defineQueue("typed", { schema: z.object({ n: z.number() }) });
  for (const [field, options, words = ""] of [
    ["timezone", { cron: "0 9 * * *", timezone: "Mars/Olympus" }, "Mars/Olympus"],
    ["timezone", { cron: "0 9 * * *", timezone: "BST" }],
    ["cron", { cron: "0 25 * * *" }, "hour field"],
    ["cron", { cron: "" }, "five fields"],
    ["cron", { cron: "0 0 30 2 *" }, "day of month"],
    ["cron", {}],
    ["cron", { cron: "* * * * *", every: "1m" }],
    ["every", { every: 5 }],
    ["overlap", { every: "1m", overlap: "never" }],
    ["catchUp", { every: "1m", maxCatchUp: 5 }],
    ["tenants", { every: "1m", tenants: "acme" }],
    ["payload.n", { every: "1m", queue: typed }],
  ]) {
    expect(await errorOf(client.schedule("s", { queue: "q", ...options }))).toMatchObject({
      field,
      message: expect.stringContaining(words),
    });
  }
  expect(await client.schedules.list()).toEqual([]);
});
