import { fill, queryOnce } from "../tools.mjs";

const JOBS = 200_000;

/** Redis's memory for each waiting job. */
export default async function memory({ url, contender: name, payload }) {
  const contender = await (await import(`../contenders/${name}.mjs`)).default(url, {});
  // What clients' buffers and the log's hold is not the jobs'.
  const used = async () => {
    const info = await queryOnce(url, ["info", "memory"]);
    const read = (field) => Number(new RegExp(`^${field}:(\\d+)`, "m").exec(info)[1]);
    return read("used_memory") - read("mem_clients_normal") - read("mem_aof_buffer");
  };
  const addMany = (payloads) => contender.addMany(payloads.map((usual) => payload ?? usual));
  await fill({ addMany }, 1000);
  const before = await used();
  await fill({ addMany }, JOBS);
  return { bytes: ((await used()) - before) / JOBS };
}
