import { connect } from "aftercommit";
import { relay } from "aftercommit/relay";
import { startRedis } from "../../test/support/redis-server.mjs";
import { median, payloadOf, perSecond } from "../tools.mjs";

const LATENCY_SAMPLES = 50;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** To Redis: a backlog, and then single jobs from their transaction's start to their handler's. */
export default async function toRedis({ url, jobs }) {
  const server = await startRedis();
  const [producer, consumer] = [await connect(url), await connect(server.url)];
  let running;
  const rate = await perSecond(jobs, async () => {
    running = await relay({ from: url, to: server.url });
    while (running.moved < jobs) await pause(5);
  });

  let onJob;
  consumer.work("single", () => onJob());
  const waits = [];
  while (waits.length < LATENCY_SAMPLES) {
    await pause(60 + Math.random() * 50);
    const start = performance.now();
    await new Promise((started) => {
      onJob = started;
      producer.transaction((tx) => producer.enqueue("single", payloadOf(0), { tx }));
    });
    waits.push(performance.now() - start);
  }
  await Promise.all([running.stop(), consumer.close()]);
  await server.destroy();
  return { rate, latency: median(waits) };
}
