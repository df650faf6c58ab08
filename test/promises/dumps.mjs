// A store as text, and back. Each takes the server's URL, or SQLite's path, and the name of the store's place.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import Database from "better-sqlite3";
import { Redis } from "ioredis";
import mysql from "mysql2/promise";
import pg from "pg";
import { findProgram } from "../support/programs.mjs";

async function using(opened, close, use) {
  try {
    return await use(opened);
  } finally {
    await opened[close]();
  }
}

const onSqlite = (path, use) => using(new Database(path), "close", use);
const onRedis = (url, use) => using(new Redis(url), "disconnect", use);
const onMysql = async (uri, use) =>
  using(await mysql.createConnection({ uri, multipleStatements: true, supportBigNumbers: true }), "end", use);
const script = (statements) => statements.map((sql) => `${sql};\n`).join("");

export const DUMPS = {
  sqlite: {
    load: (path, text) => onSqlite(path, (db) => db.exec(text)),
    dump: (path) =>
      onSqlite(path, (db) => {
        const column = (sql) => db.prepare(sql).pluck().all();
        const made = (test) => column(`select sql from sqlite_master where ${test} and name not like 'sqlite_%'`);
        const rows = column(
          "select name from sqlite_master where type = 'table' order by name = 'sqlite_sequence'",
        ).flatMap((table) => {
          const values = column(`select 'quote("' || name || '")' from pragma_table_info('${table}')`).join(
            " || ', ' || ",
          );
          const inserts = column(`select 'insert into ${table} values (' || ${values} || ')' from ${table}`);
          return table === "sqlite_sequence" ? ["delete from sqlite_sequence", ...inserts] : inserts;
        });
        return script([...made("type = 'table'"), ...rows, ...made("type <> 'table'")]);
      }),
  },

  postgres: {
    async load(url, text) {
      const client = new pg.Client(url);
      await client.connect();
      await using(client, "end", () => client.query(text));
    },
    dump(url, place) {
      const program = process.env.POSTGRES_BIN ? join(process.env.POSTGRES_BIN, "pg_dump") : findProgram("pg_dump");
      const text = String(execFileSync(program, ["--schema", place, "--inserts", "--no-owner", url]));
      return text.replace(/^(--.*|\\.*|SET \w+_timeout.*)\n/gm, "").replace(/\n{2,}/g, "\n");
    },
  },

  mysql: {
    load: (url, text) => onMysql(url, (connection) => connection.query(text)),
    dump: (url, place) =>
      onMysql(`${url}/${place}`, async (connection) => {
        const rows = async (sql) => (await connection.query({ sql, rowsAsArray: true }))[0];
        const statements = [`create database ${place}`, `use ${place}`];
        for (const [table] of await rows("show tables")) {
          statements.push((await rows(`show create table ${table}`))[0][1]);
          const stored = (await rows(`show columns from ${table}`)).filter((column) => !/GENERATED/.test(column[5]));
          const names = stored.map(([name]) => `\`${name}\``);
          for (const row of await rows(`select ${names} from ${table}`))
            statements.push(`insert into ${table} (${names}) values (${connection.escape(row)})`);
        }
        for (const [trigger] of await rows("show triggers"))
          statements.push((await rows(`show create trigger ${trigger}`))[0][2].replace(/DEFINER=\S+ /, ""));
        return script(statements);
      }),
  },

  redis: {
    /** One command a line, with each byte as one character. */
    load: (url, text) =>
      onRedis(url, async (redis) => {
        for (const [command, ...args] of text
          .trim()
          .split("\n")
          .map((line) => JSON.parse(line)))
          await redis.call(command, ...args.map((arg) => Buffer.from(arg, "latin1")));
      }),
    dump: (url, place) =>
      onRedis(url, async (redis) => {
        const readers = {
          string: async (key) => ["set", key, await redis.getBuffer(key)],
          set: async (key) => ["sadd", key, ...(await redis.smembersBuffer(key))],
          list: async (key) => ["rpush", key, ...(await redis.lrangeBuffer(key, 0, -1))],
          hash: async (key) => [
            "hset",
            key,
            ...Object.entries(await redis.hgetallBuffer(key)).flatMap(([name, value]) => [Buffer.from(name), value]),
          ],
          zset: async (key) => ["zadd", key, ...(await redis.zrangeBuffer(key, 0, -1, "WITHSCORES")).flat().reverse()],
        };
        let text = "";
        for (const key of (await redis.keys(`${place}:*`)).sort()) {
          const command = await readers[await redis.type(key)](key);
          text += `${JSON.stringify(command.map((part) => Buffer.from(Buffer.isBuffer(part) ? part : String(part)).toString("latin1")))}\n`;
        }
        return text;
      }),
  },
};
