import open from "../contenders/aftercommit.mjs";
import { drainRate, openProbe } from "../tools.mjs";

export default async function drain({ url, jobs, snapshot }) {
  const contender = await open(url);
  if (snapshot) {
    const holder = await openProbe(url);
    await holder.query("begin isolation level repeatable read");
    await holder.query("select count(*) from aftercommit.job");
  }
  const rate = await drainRate(url, jobs, contender.unsettled, contender.work);
  return { rate, megabytes: (process.resourceUsage().maxRSS * 1024) / 1e6 };
}
