import { now, sleep } from "./rules.mjs";

const SAMPLES = 30;
/** What counts as flat: from the middle third of the run to the last. */
const MOST_GROWTH = 1.15;

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** Runs without faults, prints each size by thirds of the time, and gives those that have grown. */
export async function soak({ actors, history, database }, ms) {
  const [startedAt, store, jobs] = [now(), [], [history.jobs]];
  for (let sample = 1; sample <= SAMPLES; sample++) {
    await sleep(startedAt + (ms * sample) / SAMPLES - now());
    for (const actor of actors) actor.order({ sample: true });
    store.push(await database.bytes());
    if (sample % (SAMPLES / 3) === 0) jobs.push(history.jobs);
  }
  // The sizes follow the rate, so it tells a leak from a machine that has sped up.
  const rates = [0, 1, 2].map((third) => Math.round((jobs[third + 1] - jobs[third]) / (ms / 3000)));
  console.log(`  jobs a second: ${rates.join(", ")}`);
  const series = { "the store": store };
  for (const { name } of actors.slice(0, -1)) {
    const own = history.memory.filter(({ actor }) => actor === name);
    series[`${name}, heap`] = own.map(({ heapUsed, external }) => heapUsed + external);
    series[`${name}, resident`] = own.map(({ rss }) => rss);
  }
  return Object.entries(series).flatMap(([name, values]) => {
    const thirds = [0, 1, 2].map((third) => mean(values.slice((third * SAMPLES) / 3, ((third + 1) * SAMPLES) / 3)));
    console.log(`  ${name}: ${thirds.map((bytes) => (bytes / 2 ** 20).toFixed(1)).join(", ")} MiB`);
    return thirds[2] <= thirds[1] * MOST_GROWTH ? [] : [`${name} keeps growing`];
  });
}
