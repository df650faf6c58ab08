import { connect, PermanentError } from "aftercommit";
import { analyse, payloadOf } from "../tools.mjs";

export const QUEUES = ["a", "b", "c", "d"];
/** The store's time when it is looked at. */
export const NOW = Date.UTC(2030, 0, 1);

const [ROUND, SPREAD] = [100, 290_000];

/** In each queue 45% are done and 10% dead over the last five minutes. Of the rest, 25% are ready, 10% scheduled and 10% on order keys. */
export default async function consoleFill({ url, jobs, isLive }) {
  const end = isLive ? Date.now() : NOW;
  let now = end - SPREAD;
  const client = await connect(url, { clock: () => Math.floor(now), logger: { ...console, warn() {}, error() {} } });
  const size = Math.min(10 * ROUND, jobs / QUEUES.length / 25);
  const rounds = jobs / QUEUES.length / size;
  let order = 0;
  const some = (share, options) =>
    Array.from({ length: size * share }, () => ({
      payload: payloadOf(++order),
      tenant: `t${order % 100}`,
      ...options?.(),
    }));
  for (let round = 0; round < rounds; round++, now += SPREAD / rounds) {
    const fillQueue = async (queue) => {
      await client.enqueueMany(queue, [
        ...some(0.55, () => ({ priority: 1 })),
        ...some(0.25),
        ...some(0.1, () => ({ delay: "1d" })),
        ...some(0.1, () => ({ orderKey: `k${order >> 2}` })),
      ]);
      const taken = await client.receive(queue, { max: Math.floor(size * 0.55) });
      const error = (job) => new PermanentError(`Order ${job.payload.order} was declined`);
      await Promise.all(taken.map((job, at) => (at < size * 0.1 ? job.nack({ error: error(job) }) : job.ack())));
    };
    await Promise.all(QUEUES.map(fillQueue));
  }
  const step = (...after) => ({ queue: "flow", payload: 0, after });
  await client.enqueueWorkflow({
    first: step(),
    left: step("first"),
    right: step("first"),
    last: step("left", "right"),
  });
  await analyse(url);
  return {};
}
