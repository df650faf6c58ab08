// One of the servers that `http-enqueue` loads.
import { serve as serveHono } from "@hono/node-server";
import { connect } from "aftercommit";
import { serve } from "aftercommit/server";
import { Hono } from "hono";

const [kind, url] = process.argv.slice(2);
const client = await connect(url);
if (kind === "aftercommit") {
  process.send((await serve(client, { port: 0, token: "bench" })).url);
} else {
  const enqueue = async (c) => c.json(await client.enqueue(c.req.param("queue"), (await c.req.json()).payload), 201);
  const app = new Hono().post("/api/queues/:queue/jobs", kind === "empty" ? (c) => c.body(null, 204) : enqueue);
  serveHono({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) =>
    process.send(`http://127.0.0.1:${port}`),
  );
}
