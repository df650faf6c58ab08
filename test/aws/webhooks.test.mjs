// Every endpoint here is a server of the test's own on loopback, and every name goes through its resolver.
import { once } from "node:events";
import { createServer } from "node:http";
import { globalAgent, request as httpsRequest } from "node:https";
import { promisify } from "node:util";
import Validator from "sns-validator";
import { isPublic, WebhookGuard } from "../../dist/protocols/aws/sns/webhook-guard.js";
import { arnOf, test as base, clientsOf, refusalOf } from "../support/aws.mjs";
import { call, selfSigned } from "../support/server.mjs";
import { errorOf, expect } from "../support/test.mjs";

const test = base.extend({
  hook: async ({ task: _ }, use) => {
    const hook = { got: [], answer: (response) => response.end() };
    const server = createServer(async (request, response) => {
      hook.got.push({
        path: request.url,
        headers: request.headers,
        body: Buffer.concat(await request.toArray()).toString(),
      });
      hook.answer(response);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    hook.url = `http://hook.test:${server.address().port}/in`;
    hook.nth = (count) =>
      expect
        .poll(() => hook.got.length)
        .toBeGreaterThanOrEqual(count)
        .then(() => hook.got[count - 1]);
    await use(hook);
    server.close().closeAllConnections();
  },
});

const webhooks = { hosts: ["hook.test"], networks: ["127.0.0.1/32"], resolve: async () => ["127.0.0.1"] };

test("an endpoint gets nothing before it confirms, and then messages that sns-validator accepts", async ({
  gateway,
  hook,
  folder,
  onTestFinished,
}) => {
  const tls = selfSigned(folder);
  globalAgent.options.ca = tls.cert;
  onTestFinished(() => delete globalAgent.options.ca);
  const { endpoint } = await gateway({ tls, aws: { webhooks } });
  const { sns } = clientsOf(endpoint, { requestHandler: { httpsAgent: { ca: tls.cert } } });
  const validator = new Validator(/^127\.0\.0\.1:\d+$/);
  const validate = promisify(validator.validate.bind(validator));
  const follow = (link) =>
    call(endpoint, "GET", link.slice(endpoint.length), undefined, { token: null, send: httpsRequest });

  const { TopicArn } = await sns.createTopic({ Name: "t" });
  expect(await sns.subscribe({ TopicArn, Protocol: "http", Endpoint: hook.url })).toMatchObject({
    SubscriptionArn: "pending confirmation",
  });
  await sns.publish({ TopicArn, Message: "too early" });
  const question = await validate((await hook.nth(1)).body);
  expect(question.Type).toBe("SubscriptionConfirmation");
  expect((await follow(question.SubscribeURL.replace(/.$/, (digit) => (digit === "0" ? 1 : 0)))).status).toBe(400);
  expect((await follow(question.SubscribeURL)).status).toBe(200);

  let message;
  for (const version of ["1", "2"]) {
    await sns.setTopicAttributes({ TopicArn, AttributeName: "SignatureVersion", AttributeValue: version });
    const { MessageId } = await sns.publish({ TopicArn, Message: "é\n😀", Subject: "S" });
    const { body, headers } = await hook.nth(1 + Number(version));
    message = await validate(body);
    expect(message).toMatchObject({ Message: "é\n😀", SignatureVersion: version });
    expect(headers).toMatchObject({ "x-amz-sns-message-type": "Notification", "x-amz-sns-message-id": MessageId });
  }
  expect((await errorOf(validate({ ...message, Message: "other" }))).message).toContain("signature is invalid");
  await follow(message.UnsubscribeURL);
  expect(JSON.parse((await hook.nth(4)).body).Type).toBe("UnsubscribeConfirmation");
});

test("a raw delivery is retried, and then goes to the dead-letter queue", async ({ gateway, hook, store }) => {
  const { sns, create, api } = await gateway({ aws: { webhooks } });
  const dead = await create("dead");
  const { TopicArn } = await sns.createTopic({ Name: "t" });
  const Attributes = {
    RawMessageDelivery: "true",
    RedrivePolicy: JSON.stringify({ deadLetterTargetArn: arnOf("dead") }),
    DeliveryPolicy: JSON.stringify({ healthyRetryPolicy: { numRetries: 1 } }),
  };
  await sns.subscribe({ TopicArn, Protocol: "http", Endpoint: hook.url, Attributes });
  await sns.confirmSubscription({ TopicArn, Token: JSON.parse((await hook.nth(1)).body).Token });
  hook.answer = (response) => response.writeHead(503).end();
  const { MessageId } = await sns.publish({ TopicArn, Message: "bare" });
  expect(await hook.nth(2)).toMatchObject({ body: "bare", headers: { "x-amz-sns-rawdelivery": "true" } });
  await expect
    .poll(async () => (await api.get(`/api/topics/t/messages/${MessageId}`)).deliveries)
    .toMatchObject([{ state: "scheduled", error: { message: expect.stringContaining("503") } }]);
  store.advance(21_000);
  expect(await dead.receive({ WaitTimeSeconds: 20 })).toMatchObject([{ Body: "bare" }]);
  expect(hook.got).toHaveLength(3);
});

test("no host is allowed by default", async ({ gateway, hook }) => {
  const { sns } = await gateway({ aws: { webhooks: { resolve: webhooks.resolve } } });
  const { TopicArn } = await sns.createTopic({ Name: "t" });
  expect(await refusalOf(sns.subscribe({ TopicArn, Protocol: "http", Endpoint: hook.url }))).toBe(
    "AuthorizationError 403",
  );
});

test("the guard checks each connection's address, follows no redirect, and bounds time and size", async ({ hook }) => {
  const post = (options, url = hook.url) =>
    new WebhookGuard({ ...webhooks, ...options }).post(new URL(url), {}, "x", new AbortController().signal);
  const objection = async (...request) => (await errorOf(post(...request))).message;
  expect(await objection({ networks: [] })).toContain("not public");
  expect(await objection({ resolve: async () => ["127.0.0.1", "127.0.0.2"] })).toContain("127.0.0.2");
  expect(await objection({ hosts: ["*.hook.test"] })).toContain("not among");
  expect(await objection({ hosts: ["*"], networks: [] }, hook.url.replace("hook.test", "127.0.0.1"))).toContain(
    "not public",
  );
  expect(hook.got).toEqual([]);
  const answers = [["127.0.0.1"], ["127.0.0.2"]];
  const rebound = new WebhookGuard({ ...webhooks, resolve: async () => answers.shift() });
  const again = () => rebound.post(new URL(hook.url), {}, "x", new AbortController().signal);
  expect([await again(), (await errorOf(again())).message]).toEqual([200, expect.stringContaining("not public")]);

  hook.answer = (response) => response.writeHead(307, { location: "/elsewhere" }).end();
  expect(await post()).toBe(307);
  hook.answer = () => {};
  expect(await objection({ timeout: 50 })).toContain("no answer");
  const cutOff = new Promise((resolve) => {
    hook.answer = (response) => response.on("close", resolve).write(Buffer.alloc(100_000));
  });
  await Promise.all([post({ timeout: "1h" }), cutOff]);
  expect(hook.got.map(({ path }) => path)).not.toContain("/elsewhere");
});

test("only public addresses count as public", () => {
  const reserved = [
    "0.0.0.0",
    "10.0.0.1",
    "100.64.0.1",
    "169.254.0.1",
    "172.31.0.1",
    "192.168.0.1",
    "::1",
    "::ffff:10.0.0.1",
    "fd00::1",
    "fe80::1",
    "2002:a00:1::",
  ];
  expect([...reserved, "172.32.0.1", "2a00::1"].filter(isPublic)).toEqual(["172.32.0.1", "2a00::1"]);
});
