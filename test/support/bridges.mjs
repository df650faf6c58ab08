import { test as base } from "./aws.mjs";
import { startEventBridge } from "./eventbridge.mjs";
import { needNats, startNats } from "./nats-server.mjs";
import { range } from "./test.mjs";

export const NEVER = new AbortController().signal;

export const message = (payload, more) => ({ payload, headers: {}, ...more });
const spelled = (jsonText, more) => message(JSON.parse(jsonText), { jsonText, ...more });
const numbered = (count) => Object.fromEntries(range(count).map((at) => [`h${at}`, `${at}`]));

/** Each must come out of a source as it went into a sink. */
export const AWKWARD = [
  spelled('{ "price": 1.50,\r\n"name": "\\u00e9" }'),
  spelled('"a JSON string"'),
  spelled("null"),
  spelled('["\uffff"]'),
  spelled('{"a":1}', { headers: { "content-type": "text/plain" } }),
  ...["plain é 😀", '{"looks": "like JSON"}', "12", '""', "", " \r\n", "nul \0 \ufffe", "half \ud800", "\ufeff1"].map(
    (text) => message(text),
  ),
  message("text", { headers: { "Content-Type": "image/png" } }),
  ...[[], [0, 255, 128], [0x31], [0xd7, 0x6d, 0xf8]].map((bytes) => message(Buffer.from(bytes))),
  ...[
    numbered(10),
    { ...numbered(10), "aftercommit-hops": "2" },
    numbered(25),
    { "aftercommit-hops": "1", "aftercommit-user": "ann", "aftercommit-topic": "t" },
    { n: "1.50", b: "AP8=", "aftercommit-types": '{"n":"Number.money","b":"Binary"}' },
    { n: "many", b: "?", "aftercommit-types": '{"b":"Binary","n":"Number","gone":"Number"}' },
    { "aftercommit-types": "not JSON" },
    { "a b": "1", "a:b": "2", é: "3", "": "4", "AWS.x": "5", "a..b": "6", case: "7", Case: "8" },
    { empty: "", padded: " x ", lines: "a\r\nb: c", nul: "\0", half: "\ud800", wide: "é😀\uffff" },
    JSON.parse('{"__proto__": "1", "constructor": "2"}'),
    { "aftercommit.extras": '{"body":"bytes"}' },
    { "Nats-Rollup": "all", "X-Nats-Expected-Stream": "other", note: "Nats-Expected-Last-Sequence: 999" },
  ].map((headers) => message("headers", { headers })),
  ...["k", "é and spaces", "k".repeat(200), "aftercommit:none"].map((orderKey) => message("keyed", { orderKey })),
];

export const contentOf = ({ payload, jsonText, headers, orderKey }) => ({
  payload,
  jsonText,
  headers: Object.entries(headers).sort(([a], [b]) => (a < b ? -1 : 1)),
  orderKey,
});

/** Takes `count` messages. `settle` runs for each as it comes. */
export async function takeAll(source, count, settle = () => {}) {
  const all = [];
  while (all.length < count) {
    const taken = await source.take(count - all.length, NEVER);
    all.push(...taken);
    await Promise.all(taken.map(settle));
  }
  return all;
}

export const drain = (source, count) => takeAll(source, count, (taken) => taken.ack());

/** "sent", "permanent" or "later", for each. */
export async function outcomesOf(sink, messages) {
  const failed = (error) => (error.name === "PermanentError" ? "permanent" : "later");
  return Promise.all(messages.map((one) => sink.send(one).then(() => "sent", failed)));
}

export const test = base.extend({
  /** Opens the sides of bridges, and closes them after the test. */
  open: async ({ task: _ }, use) => {
    const [sides, news, warnings] = [[], [], []];
    const warn = (text) => warnings.push(text);
    const logger = { debug() {}, info: (text) => news.push(text), warn, error: warn };
    const opener = (method) => async (kind, url) => {
      const side = await kind(new URL(url), "to")[method](logger);
      sides.push(side);
      return side;
    };
    const closeAll = () => Promise.all(sides.splice(0).map((side) => side.close()));
    await use({ sink: opener("openSink"), source: opener("openSource"), news, warnings, closeAll });
    await closeAll();
  },
  /** Starts a server with the stream ORDERS on `orders.>`, and gives it with an ordinary client. */
  natsServer: async ({ skip, open }, use) => {
    needNats(skip);
    const servers = [];
    await use(async ({ stream, ...settings } = {}) => {
      const server = await startNats(settings);
      servers.push(server);
      const client = await server.connect();
      await client.manager.streams.add({ name: "ORDERS", subjects: ["orders.>"], ...stream });
      return { ...server, ...client };
    });
    await open.closeAll();
    await Promise.all(servers.map((server) => server.destroy()));
  },
  /** A gateway, with the bridges' URL for each of its queues and topics. */
  aws: async ({ gateway, open }, use) => {
    const aws = await gateway();
    const urlOf = (service, name, more = "") =>
      `${service}+http://admin:admin-secret@${new URL(aws.endpoint).host}/000000000000/${name}?region=us-east-1${more}`;
    await use({ ...aws, urlOf });
    await open.closeAll();
  },
  standIn: async ({ task: _ }, use) => {
    const standIn = await startEventBridge();
    await use(standIn);
    await standIn.close();
  },
});
