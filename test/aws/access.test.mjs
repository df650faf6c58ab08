import { serve } from "aftercommit/server";
import { ACTIONS } from "../../dist/protocols/aws/gateway.js";
import { arnOf, bodies, clientsOf, queueAt, refusalOf, test } from "../support/aws.mjs";
import { call } from "../support/server.mjs";
import { errorOf, expect, NO_JOBS } from "../support/test.mjs";

const credential = (name, roles, limits) => ({ name, accessKeyId: name, token: `${name}-secret`, roles, ...limits });
const as = ({ endpoint }, name) => clientsOf(endpoint, { keys: `${name}:${name}-secret` });
const codeIn = ({ status, text }) => `${/<Code>(.*)<\/Code>|#(\w+)/.exec(text)?.slice(1).join("")} ${status}`;
const FORM = { token: null, headers: { "content-type": "application/x-www-form-urlencoded" } };

test("each action refuses a request that is unsigned, wrongly signed, or lacks its role", async ({ gateway }) => {
  const aws = await gateway({ credentials: [credential("reader", ["read"]), credential("producer", ["produce"])] });
  const forger = clientsOf(aws.endpoint, { keys: "admin:guess" });
  expect(Object.keys(ACTIONS.sqs)).toHaveLength(23);
  for (const [service, actions] of Object.entries(ACTIONS)) {
    for (const [name, { role, takesToken }] of Object.entries(actions)) {
      const method = name[0].toLowerCase() + name.slice(1);
      const unsigned = await call(aws.endpoint, "POST", "/", `Action=${name}`, FORM);
      if (takesToken) expect(unsigned.status, name).toBeGreaterThanOrEqual(400);
      else expect(codeIn(unsigned), name).toBe("MissingAuthenticationToken 403");
      expect(await refusalOf(forger[service][method]({})), name).toBe("SignatureDoesNotMatch 403");
      if (role)
        expect(await refusalOf(as(aws, role === "read" ? "producer" : "reader")[service][method]({})), name).toMatch(
          /^(AccessDenied|AuthorizationError) 403$/,
        );
    }
  }
  expect(await refusalOf(as(aws, "nobody").sqs.listQueues({}))).toBe("InvalidClientTokenId 403");
  expect(await refusalOf(as(aws, "producer").create("new"))).toBe("AccessDenied 403");
});

test("a signature covers the body and the time", async ({ gateway, client }) => {
  const { endpoint, create } = await gateway();
  const { QueueUrl } = await create("q");
  const late = clientsOf(endpoint, { systemClockOffset: -16 * 60_000 });
  expect(await refusalOf(queueAt(late.sqs, QueueUrl).send("x"))).toBe("SignatureDoesNotMatch 403");
  const { sqs } = clientsOf(endpoint);
  const alter = (next) => (args) => {
    args.request.body = new TextDecoder().decode(Uint8Array.from(args.request.body)).replace("pay 1", "pay 9");
    return next(args);
  };
  sqs.middlewareStack.add(alter, { step: "deserialize" });
  expect(await refusalOf(queueAt(sqs, QueueUrl).send("pay 1"))).toBe("SignatureDoesNotMatch 403");
  expect(await client.stats("q")).toEqual(NO_JOBS);
});

test("a key stays within its queues, its tenant and its namespace", async ({ gateway, client, newStore }) => {
  const roles = ["produce", "consume"];
  const spare = await (await newStore("sqlite")).connect();
  const aws = await gateway({
    credentials: [
      credential("mail", roles, { queues: ["mail*"], namespaces: ["default"] }),
      credential("mail-admin", ["admin"], { queues: ["mail*"] }),
      credential("acme", roles, { tenant: "acme" }),
    ],
    namespaces: { spare },
  });
  const [mail, secret] = [await aws.create("mail"), await aws.create("secret")];
  expect((await as(aws, "mail").sqs.listQueues({})).QueueUrls).toEqual([mail.QueueUrl]);
  expect(await refusalOf(queueAt(as(aws, "mail").sqs, secret.QueueUrl).receive())).toBe("AccessDenied 403");

  const { TopicArn } = await aws.sns.createTopic({ Name: "mail-sent" });
  const subscription = { TopicArn, Protocol: "sqs", Endpoint: arnOf("secret") };
  const { sns } = as(aws, "mail-admin");
  expect(await refusalOf(sns.subscribe(subscription))).toBe("AuthorizationError 403");
  await aws.sns.subscribe(subscription);
  expect(await refusalOf(sns.deleteTopic({ TopicArn }))).toBe("AuthorizationError 403");

  await client.enqueueMany("mail", [
    { payload: "held", tenant: "other" },
    { payload: "waiting", tenant: "other" },
  ]);
  const [foreign] = await mail.receive({ MaxNumberOfMessages: 1 });
  const acme = queueAt(as(aws, "acme").sqs, mail.QueueUrl);
  await acme.send("own", { MessageGroupId: "other" });
  expect(bodies(await acme.receive())).toEqual(["own"]);
  expect(await refusalOf(acme.remove(foreign))).toBe("AccessDenied 403");

  const endpoint = `${aws.endpoint}/ns/spare`;
  await (await clientsOf(endpoint).create("mail")).send("apart");
  expect(await spare.stats("mail")).toMatchObject({ ready: 1 });
  expect(await refusalOf(as({ endpoint }, "mail").sqs.listQueues({}))).toBe("AccessDenied 403");
});

test("any key is taken only where that is asked for, and never from a web page", async ({ gateway, client }) => {
  expect((await errorOf(serve(client, { port: 0, aws: { port: 0 } }))).message).toContain("AFTERCOMMIT_AWS_KEYS");
  const named = serve(client, { port: 0, host: "127.0.0.1.invalid", aws: { port: 0, anyKey: true } });
  expect((await errorOf(named)).message).toContain("a loopback address");
  const { endpoint } = await gateway({ aws: { keys: undefined, anyKey: true } });
  await clientsOf(endpoint, { keys: "any:thing" }).create("q");
  const { sqs } = clientsOf(endpoint, { keys: "any:thing" });
  const fromPage = (next) => (args) => {
    args.request.headers.origin = "http://elsewhere.test";
    return next(args);
  };
  sqs.middlewareStack.add(fromPage, { step: "build" });
  expect(await refusalOf(sqs.listQueues({}))).toBe("AccessDenied 403");
});
