import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "aftercommit";
import { watchQueries } from "../queries.mjs";

export default async function idle({ url, queues }) {
  const rateOver = watchQueries();
  const client = await connect(url);
  for (let index = 0; index < queues; index++) client.work(`queue-${index}`, () => {});
  await sleep(3000);
  return { rate: await rateOver(30) };
}
