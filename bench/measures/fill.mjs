import open from "../contenders/aftercommit.mjs";
import { analyse, fill } from "../tools.mjs";

export default async function fillQueue({ url, jobs }) {
  await fill(await open(url), jobs);
  await analyse(url);
  return {};
}
