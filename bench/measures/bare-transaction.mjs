// The least that a transaction a job can cost: a claim for 500 jobs, then begin, one insert, a fenced
// move to a history table and commit, as named prepared statements on ten connections.
import Database from "better-sqlite3";
import pg from "pg";
import { payloadOf, perSecond } from "../tools.mjs";

const TABLES = `
  create table job (id bigint primary key, state integer not null, payload text);
  create index ready on job (id) where state = 0;
  create table history (id bigint primary key, payload text);
  create table effect (job bigint primary key)`;
const PAYLOAD = JSON.stringify(payloadOf(0));
const claimSql = (lock) =>
  `update job set state = 1 where id in (select id from job where state = 0 order by id limit 500 ${lock})
  returning id, payload`;

export default async function bareTransaction({ url, jobs }) {
  const run = url.startsWith("sqlite") ? onSqlite(url, jobs) : await onPostgres(url, jobs);
  return { rate: await perSecond(jobs, run) };
}

async function onPostgres(url, jobs) {
  const pool = new pg.Pool({ connectionString: url, max: 10 });
  await pool.query(`${TABLES}; insert into job select generate_series(1, ${jobs}), 0, '${PAYLOAD}'; analyze`);
  const finish = `with gone as (delete from job where id = $1 and state = 1 returning id, payload)
    insert into history select * from gone`;
  const lane = async () => {
    const client = await pool.connect();
    for (;;) {
      const { rows } = await client.query({ name: "claim", text: claimSql("for update skip locked") });
      if (rows.length === 0) return;
      for (const { id } of rows) {
        await client.query("begin");
        await client.query({ name: "effect", text: "insert into effect values ($1)", values: [id] });
        await client.query({ name: "finish", text: finish, values: [id] });
        await client.query("commit");
      }
    }
  };
  return () => Promise.all(Array.from({ length: 10 }, lane));
}

function onSqlite(url, jobs) {
  const db = new Database(url.slice("sqlite:".length));
  db.exec(`pragma journal_mode = wal; pragma synchronous = full; ${TABLES.replaceAll("job (id bigint", "job (id integer")};
    with recursive n (id) as (select 1 union all select id + 1 from n where id < ${jobs})
    insert into job select id, 0, '${PAYLOAD}' from n`);
  const claim = db.prepare(claimSql(""));
  const effect = db.prepare("insert into effect values (?)");
  const finish = db.prepare("update job set state = 2 where id = ? and state = 1");
  const one = db.transaction((id) => [effect.run(id), finish.run(id)]).immediate;
  return () => {
    for (let rows = claim.all(); rows.length > 0; rows = claim.all()) for (const { id } of rows) one(id);
  };
}
