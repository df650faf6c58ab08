import open from "../contenders/aftercommit.mjs";
import { CONCURRENCY, drainRate, openProbe } from "../tools.mjs";

export default async function jobTransaction({ url, jobs }) {
  const { consumer, unsettled } = await open(url);
  await consumer.transaction((tx) => tx.query("create table effect (job bigint primary key)"));
  const insert = `insert into effect values (${url.startsWith("sqlite") ? "?" : "$1"})`;
  const rate = await drainRate(url, jobs, unsettled, (count) => {
    const handler = async (job) => {
      await job.transaction((tx) => tx.query(insert, [job.id]).then(() => {}));
      count();
    };
    consumer.work("bench", handler, { concurrency: CONCURRENCY });
  });
  const [{ effects }] = await (await openProbe(url)).query("select count(*) as effects from effect");
  if (Number(effects) !== jobs) throw new Error(`${jobs} jobs had ${effects} effects.`);
  return { rate };
}
