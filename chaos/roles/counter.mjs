// One number that only rises, and is read through the caches.
import { now, sleep } from "../rules.mjs";

const TAG = "counter";

async function read({ client }) {
  if (!client.hasTransactions) return (await client.shelf("chaos").get(TAG)) ?? 0;
  const [{ version }] = await client.transaction((tx) => tx.query("select version from counter"));
  return Number(version);
}

export async function raise({ client, caches, note }) {
  let version;
  if (client.hasTransactions) {
    await client.transaction(async (tx) => {
      await tx.query("update counter set version = version + 1");
      [{ version }] = await tx.query("select version from counter");
      await caches.shared.deleteByTag(TAG, { tx });
    });
  } else {
    version = await client.shelf("chaos").update(TAG, (before = 0) => before + 1);
    await caches.shared.deleteByTag(TAG);
  }
  note("raised", { version: Number(version) });
}

/** A slow load, so that invalidations overtake some. */
export async function keepReading(actor) {
  const { caches, random, note, noteError } = actor;
  for (; ; await sleep(random(200))) {
    const [cache, since] = [random(2) ? "shared" : "tiered", now()];
    let isHit = true;
    const load = async () => {
      isHit = false;
      const version = await read(actor);
      await sleep(random(50));
      return version;
    };
    await caches[cache]
      .exec("version", load, { tags: [TAG] })
      .then((version) => note("read", { cache, since, version, isHit }), noteError);
  }
}
