import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import open from "../contenders/aftercommit.mjs";
import { fill } from "../tools.mjs";

const [WINDOW, PAIRS, BACKLOG] = [3000, 24, 50_000];

/** A worker's rate with the server frozen and running, in turns, since the machine's own speed drifts by more than the cost. */
export default async function consoleTabs({ url }) {
  const contender = await open(url);
  await fill(contender, BACKLOG);
  let [handled, added] = [0, 0];
  contender.work(() => handled++);
  const topUp = async () => {
    for (; ; await sleep(5)) for (; added + 1000 <= handled; added += 1000) await fill(contender, 1000);
  };
  void topUp();
  const server = fork(new URL("../open-tabs.mjs", import.meta.url), [url]);
  const cpuTime = async () => (await once(server.send("cpu") && server, "message"))[0];
  await once(server, "message");
  await sleep(10_000);
  const rateWith = async (signal) => {
    server.kill(signal);
    const [before, start] = [handled, performance.now()];
    await sleep(WINDOW);
    return ((handled - before) * 1000) / (performance.now() - start);
  };
  const [rates, cpuBefore] = [{ SIGSTOP: [], SIGCONT: [] }, await cpuTime()];
  for (let pair = 0; pair < PAIRS; pair++) {
    for (const signal of pair % 2 ? ["SIGCONT", "SIGSTOP"] : ["SIGSTOP", "SIGCONT"])
      rates[signal].push(await rateWith(signal));
  }
  server.kill("SIGCONT");
  const cpu = (100 * ((await cpuTime()) - cpuBefore)) / (PAIRS * WINDOW);
  server.kill("SIGKILL");
  const [closed, opened] = [rates.SIGSTOP, rates.SIGCONT].map((all) => all.reduce((sum, rate) => sum + rate) / PAIRS);
  return { closed, open: opened, cost: 100 * (1 - opened / closed), cpu };
}
