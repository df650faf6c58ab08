// Other people's clients, each in both directions with a worker.
import { execFile, spawnSync } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { Client } from "@stomp/stompjs";
import stompit from "stompit";
import { WebSocket } from "ws";
import { missing } from "../support/programs.mjs";
import { TOKEN } from "../support/server.mjs";
import { frame, test } from "../support/stomp.mjs";
import { deferred, expect, untilStats } from "../support/test.mjs";

/** Sends each job of "in" back on "out", and keeps what it saw. */
function echo(client) {
  const seen = [];
  client.work("in", async ({ payload, headers, handOver }) => {
    seen.push({ payload, headers });
    await handOver("out", payload, { headers });
  });
  return seen;
}

test("stompit, with every escape", async ({ stomp, client }) => {
  const [{ stompUrl }, seen] = [await stomp(), echo(client)];
  const address = { host: "127.0.0.1", port: Number(new URL(stompUrl).port) };
  const connection = await promisify(stompit.connect)({ ...address, connectHeaders: { host: "/", passcode: TOKEN } });
  const headers = { "a:b": "one\ntwo\\n:é" };
  connection.send({ destination: "/queue/in", ...headers }).end('{"order":7}');
  const message = await promisify(connection.subscribe.bind(connection))({ destination: "/queue/out", ack: "client" });
  expect([await promisify(message.readString.bind(message))("utf-8"), message.headers]).toMatchObject([
    '{"order":7}',
    headers,
  ]);
  connection.ack(message);
  await promisify(connection.disconnect.bind(connection))();
  expect([seen, (await client.stats("out")).done]).toEqual([[{ payload: { order: 7 }, headers }], 1]);
});

test("stompjs over WebSocket on the HTTP port, with text and bytes", async ({ start, client }) => {
  const [{ server }, seen, messages, both] = [await start({ basePath: "/jobs" }), echo(client), [], deferred()];
  const bytes = Uint8Array.of(0, 200, 0);
  const url = `${server.url.replace("http", "ws")}/stomp`;
  const browser = new Client({
    webSocketFactory: () =>
      new WebSocket(url, browser.stompVersions.protocolVersions(), { origin: "https://shop.test" }),
    connectHeaders: { passcode: TOKEN },
    onConnect() {
      const take = (message) => {
        message.ack();
        if (messages.push(message) === 2) both.resolve();
      };
      browser.subscribe("/queue/out", take, { ack: "client-individual" });
      browser.publish({ destination: "/queue/in", body: "héllo", headers: { kind: "text" } });
      browser.publish({ destination: "/queue/in", binaryBody: bytes });
    },
  });
  browser.activate();
  await both.promise;
  expect([browser.connectedVersion, browser.webSocket.protocol]).toEqual(["1.2", "v12.stomp"]);
  await browser.deactivate();
  expect(seen).toEqual([
    { payload: "héllo", headers: { kind: "text" } },
    { payload: Buffer.from(bytes), headers: {} },
  ]);
  expect([messages[0].body, messages[0].headers.kind, messages[1].binaryBody]).toEqual(["héllo", "text", bytes]);
  await untilStats(client, "out", { done: 2 });
});

test("a WebSocket message that is too large closes its connection, and a stranger's much sooner", async ({ start }) => {
  const { server } = await start({ maxBodyBytes: 1_000_000 });
  const closeCodeAfter = async (size, hello) => {
    const socket = new WebSocket(`${server.url.replace("http", "ws")}/stomp`).on("error", () => {});
    await once(socket, "open");
    if (hello) await Promise.all([once(socket, "message"), socket.send(hello)]);
    socket.send(Buffer.alloc(size, "\n"));
    return new Promise((resolve) => socket.on("close", resolve));
  };
  expect(await closeCodeAfter(1_300_000, frame("CONNECT", { passcode: TOKEN }))).toBe(1009);
  expect(await closeCodeAfter(900_000)).toBe(1006);
});

test("Debian's stomp.py, in each version", async ({ stomp, client, skip }) => {
  if (spawnSync("/usr/bin/python3", ["-c", "import stomp"]).status !== 0)
    missing(skip, "stomp.py", "apt-get install python3-stomp");
  const [{ stompUrl }, answers] = [await stomp(), []];
  client.work("hello", ({ payload, handOver }) =>
    handOver("ask", { version: payload }, { headers: { city: "Zürich" } }),
  );
  client.work("answer", ({ payload, headers }) => answers.push([payload.version, headers.city]));
  const script = fileURLToPath(new URL("stomp_client.py", import.meta.url));
  await promisify(execFile)("/usr/bin/python3", [script, new URL(stompUrl).port, TOKEN]);
  await untilStats(client, "answer", { done: 3 });
  expect(answers).toEqual(["1.2", "1.1", "1.0"].map((version) => [version, "Zürich"]));
});
