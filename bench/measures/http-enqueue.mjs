import { fork } from "node:child_process";
import { once } from "node:events";
import { connect } from "aftercommit";
import autocannon from "autocannon";
import { CONCURRENCY, payloadOf } from "../tools.mjs";

export default async function httpEnqueue({ url, server }) {
  const child = fork(new URL("../http-server.mjs", import.meta.url), [server, url]);
  const [address] = await once(child, "message");
  const load = (duration) =>
    autocannon({
      ...{ url: `${address}/api/queues/bench/jobs`, method: "POST", connections: CONCURRENCY, duration },
      headers: { authorization: "Bearer bench", "content-type": "application/json" },
      body: JSON.stringify({ payload: payloadOf(1) }),
    });
  const [warmUp, run] = [await load(3), await load(8)];
  child.kill("SIGKILL");
  if (run.non2xx + run.errors > 0) throw new Error("Some requests failed.");
  const { ready } = await (await connect(url)).stats("bench");
  if (server !== "empty" && ready < warmUp["2xx"] + run["2xx"]) throw new Error("An answered request left no job.");
  return { rate: run["2xx"] / run.duration };
}
