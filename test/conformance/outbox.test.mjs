import { currentContext, defineQueue, withContext } from "aftercommit";
import { deferred, errorOf, expect, NO_JOBS, next, sqlTest, test, untilStats } from "../support/test.mjs";

class Mailer {
  #sent = [];
  failures = 0;
  get sent() {
    return this.#sent;
  }
  send(...args) {
    if (this.failures-- > 0) throw new Error("the server is down");
    this.#sent.push(args);
    return new Map();
  }
  remind(to) {
    this.#sent.push([to, currentContext().locale]);
  }
}

sqlTest(
  "a call runs on the real object after its transaction commits, and never after a rollback",
  async ({ client, store }) => {
    const real = new Mailer();
    real.failures = 1;
    const undone = client.transaction(async () => {
      // A twin that is first made inside a transaction joins it too.
      await client.outboxed(real, { work: false }).send("undone");
      throw new Error("no");
    });
    await errorOf(undone);
    const mailer = await client.outboxed(real, { retry: { backoff: 0 } });
    const { id } = await client.transaction(async () => {
      const result = await mailer.send("ann", undefined, { cc: null }, undefined);
      expect(await client.stats("outbox.Mailer")).toEqual(NO_JOBS);
      return result;
    });
    await client.jobs.wait(id);
    expect([real.sent, (await client.jobs.get(id)).attempt]).toStrictEqual([[["ann", undefined, { cc: null }]], 2]);
    expect(store.warnings()).not.toContain("result");
  },
);

sqlTest(
  "a call joins job.transaction, or the transaction that it is given, or commits alone",
  async ({ client, store }) => {
    const mailer = client.outboxed(new Mailer(), { work: false });
    await client.enqueue("q", 1);
    client.work("q", (job) => job.transaction(() => mailer.send("undone").then(() => job.snooze("1h"))));
    await next(client, "snoozed");
    const { handle, query } = await store.driver();
    await query("begin");
    await mailer.$with({ tx: handle }).send("undone");
    await query("rollback");
    await mailer.send("alone");
    expect((await client.jobs.list("outbox.Mailer")).jobs).toMatchObject([
      { payload: { method: "send", args: ["alone"] } },
    ]);
  },
);

sqlTest(
  "a twin that is first made inside job.transaction never stores a call that was rolled back",
  async ({ store }) => {
    const client = await store.connect({ timeout: 1000 });
    const { id } = await client.enqueue("q", 1);
    let mailer;
    client.work(defineQueue("q", { retry: { backoff: 0 } }), (job) =>
      job.transaction(async () => {
        mailer ??= client.outboxed(new Mailer(), { work: false });
        await mailer.send(job.attempt);
        if (job.attempt === 1) throw new Error("no");
      }),
    );
    await client.jobs.wait(id);
    expect((await client.jobs.list("outbox.Mailer")).jobs).toMatchObject([{ payload: { args: [2] } }]);
  },
);

sqlTest("a call that outlives its transaction is refused", async ({ client }) => {
  const mailer = client.outboxed(new Mailer());
  const ended = deferred();
  const { late } = await client.transaction(() => ({ late: ended.promise.then(() => mailer.send("late")) }));
  ended.resolve();
  expect(await errorOf(late)).toMatchObject({ code: "TRANSACTION_FINISHED" });
});

test("options apply to the service, to one method and to one call", async ({ client, store }) => {
  const real = new Mailer();
  const methods = { remind: { delay: "1d" }, send: { retry: { attempts: 1 } } };
  const mailer = client.outboxed(real, { name: "mail", priority: 3, methods });
  real.failures = 1;
  await mailer.send("ann");
  await untilStats(client, "outbox.mail.send", { dead: 1 });
  const later = await withContext({ locale: "de" }, () => mailer.remind("bob"));
  await client.jobs.wait((await mailer.$with({ runAt: 0 }).remind("now")).id);
  expect(await client.jobs.get(later.id)).toMatchObject({ queue: "outbox.mail", state: "scheduled", priority: 3 });
  store.advance(86_400_000);
  await client.jobs.wait(later.id);
  expect(real.sent).toEqual([
    ["now", undefined],
    ["bob", "de"],
  ]);
});

test("calls stored under a method's own queue still run after its options have gone", async ({ client }) => {
  const real = new Mailer();
  const { id } = await client.outboxed(real, { work: false, methods: { send: { timeout: "1m" } } }).send("ann");
  client.outboxed(real);
  await client.jobs.wait(id);
  expect(real.sent).toEqual([["ann"]]);
});

test("what cannot be stored is refused with its cause, and a stored job reaches only the service's methods", async ({
  client,
}) => {
  const mailer = client.outboxed(new Mailer(), { retry: { attempts: 1 } });
  for (const [call, message] of [
    [() => mailer.send("ann", { at: new Date() }), "send: arguments[1].at is an instance of Date"],
    [() => mailer.send(() => {}), "arguments[0] is a function"],
    [() => client.outboxed({ send() {} }), 'such as { name: "mailer" }'],
    [() => client.outboxed(new Mailer(), { methods: { sned: {} } }), 'Did you mean "send"?'],
    [() => client.outboxed(new Mailer(), { delay: "soon" }), "delay must be"],
    [() => mailer.$with({ dealy: 1 }), 'Did you mean "delay"?'],
  ]) {
    expect((await errorOf(call)).message).toContain(message);
  }
  expect([await client.stats("outbox.Mailer"), mailer.failures]).toEqual([NO_JOBS, undefined]);
  for (const method of ["constructor", "__defineGetter__", "failures"]) {
    const { id } = await client.enqueue("outbox.Mailer", { method, args: [] });
    expect((await errorOf(client.jobs.wait(id))).message).toContain("has no method");
  }
});

test("two objects cannot work under one name", async ({ client }) => {
  client.outboxed(new Mailer());
  expect((await errorOf(() => client.outboxed(new Mailer()))).message).toContain("its own name");
});

test("a method's and a call's retry and headers add to the service's", async ({ client }) => {
  const mailer = client.outboxed(Object.assign(new Mailer(), { failures: 9 }), {
    retry: { attempts: 2, backoff: "1h" },
    headers: { a: "service", b: "service" },
    methods: { send: { retry: { backoff: 0 }, headers: { b: "method" } } },
  });
  const dead = next(client, "dead");
  await mailer.$with({ headers: { c: "call" } }).send();
  expect((await dead).job).toMatchObject({ attempt: 2, headers: { a: "service", b: "method", c: "call" } });
});
