// A producer's own SQLite file, and the relay that brings its jobs to the campaign's store. Both end with the process.
import { join } from "node:path";
import { sleep } from "../rules.mjs";

export async function openBranch({ name, branches, url, load, logger, persist }) {
  const [{ connect }, { relay }] = await Promise.all(["index", "relay/index"].map(load));
  const from = `sqlite:${join(branches, name.split("-")[0])}.db`;
  const client = await connect(from, { logger });
  await persist(() => relay({ from, to: url, timeout: "5s", logger }));
  const untilEmpty = async () => {
    for (const queue of ["plain", "ordered"])
      while (Object.values(await client.stats(queue)).some(Boolean)) await sleep(100);
  };
  return { client, untilEmpty };
}
