import { DatabaseSync } from "node:sqlite";
import { connect, defineQueue } from "aftercommit";

const path = process.argv[2];
const client = await connect(`sqlite:${path}?driver=node`);
const db = new DatabaseSync(path);
db.exec("create table effect (value text)");
const ids = [];
for (const ending of ["rollback", "commit"]) {
  db.exec("begin immediate");
  ids.push(client.enqueueSync("q", `sync ${ending}`, { tx: db }).id);
  ids.push((await client.enqueue("q", `async ${ending}`, { tx: db })).id);
  db.exec(ending);
}
const outside = await client.enqueue("q", 1, { tx: db }).catch((error) => error.code);
client.work(defineQueue("q", { retry: { backoff: 10 } }), async (job) => {
  await job.progress(1);
  await job.transaction(async (tx) => {
    await tx.query("insert into effect values (?)", [job.payload]);
    if (job.attempt === 1) throw new Error("first try");
  });
});
await Promise.all(ids.slice(2).map((id) => client.jobs.wait(id)));
const effects = db.prepare("select value from effect order by 1").all();
console.log(JSON.stringify({ outside, effects: effects.map((row) => row.value) }));
await client.close();
