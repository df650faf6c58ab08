import { formatDuration } from "../../model/time.js";
import { busy } from "../errors.js";
import { STATE } from "../layout.js";
import type { Migration } from "../migrations.js";
import type { SchemaVersion } from "../store.js";
import { ballast } from "./ballast.js";
import type { Reply } from "./connection.js";
import type { Database } from "./database.js";
import { errorNumber } from "./errors.js";
import type { Names } from "./names.js";
import { BLOCKING, TENANTED } from "./shelves.js";
import { literal } from "./sql.js";

const NO_SUCH_TABLE = 1146;

// Names are bytes, since every collation that both servers have ignores trailing spaces. A name has 600 at most.
// A claim trades a job's `padding` for its worker and start, since a row that grew would split its page.
// A change of a table commits by itself, so each statement of a migration must be safe to run again.
function migrations(names: Names): Migration[] {
  const inLane = `state = ${STATE.ready} and tenant is not null`;
  const table = (name: string, columns: string): string =>
    `create table if not exists ${name} (${columns}\n) engine = InnoDB row_format = dynamic character set utf8mb4 collate utf8mb4_bin;`;
  const tables = {
    [names.migration]: `
  version int primary key,
  breaking boolean not null`,
    [names.job]: `
  id bigint not null auto_increment primary key,
  queue varbinary(600) not null,
  state tinyint not null,
  position bigint not null,
  priority int not null,
  claim bigint not null default 0,
  attempts bigint not null default 0,
  crashes bigint not null default 0,
  created_at bigint not null,
  run_at bigint not null,
  started_at bigint,
  expires_at bigint,
  cost int,
  line tinyint,
  size int not null,
  batch bigint,
  padding varbinary(24) default '${"-".repeat(24)}',
  worker varchar(1000),
  tenant varbinary(600),
  order_key varbinary(600),
  headers longtext,
  errors longtext,
  progress longtext,
  steps longtext,
  result longtext,
  payload longtext not null,
  shelf tinyint as (case when ${inLane} then ${TENANTED}
    when state = ${STATE.dead} and line is not null then ${BLOCKING} else state end) stored,
  lane varbinary(1201) as (if(${inLane}, concat(queue, x'1f', tenant), null)) stored,
  lane_position bigint as (if(${inLane}, position, null)) stored,
  line_key varbinary(1201) as (if(line is null, null, concat(queue, x'1f', order_key))) stored,
  expiry_queue varbinary(600) as (if(expires_at is not null and state < ${STATE.running}, queue, null)) stored,
  index job_order (queue, shelf, position),
  index job_lane (lane, lane_position),
  index job_key (line_key, line),
  index job_expiry (expiry_queue, expires_at)`,
    [names.dependency]: `
  child bigint not null,
  place int not null,
  parent bigint not null,
  required boolean not null,
  watched boolean not null,
  primary key (child, place),
  index dependency_parent (parent, watched)`,
    [names.jobNote]: `
  id bigint not null auto_increment primary key,
  job_id bigint not null`,
    [names.keyNote]: `
  id bigint not null auto_increment primary key,
  queue varbinary(600) not null,
  order_key varbinary(600) not null,
  index key_note_queue (queue)`,
    [names.remains]: `
  id bigint primary key,
  state tinyint not null,
  queue varbinary(600) not null,
  result longtext,
  errors longtext`,
    [names.dedup]: `
  queue varbinary(600) not null,
  tenant varbinary(600) not null,
  \`key\` varbinary(1800) not null,
  job_id bigint not null default 0,
  mode varchar(10),
  span bigint,
  held_until bigint,
  check_at bigint not null,
  primary key (queue, tenant, \`key\`),
  index dedup_check (check_at),
  index dedup_job (job_id)`,
    [names.spending]: `
  queue varbinary(600) not null,
  tenant varbinary(600) not null,
  expires_at bigint not null,
  first_at bigint not null,
  spent_at bigint not null,
  cost bigint not null,
  primary key (queue, tenant, expires_at),
  index spending_expiry (expires_at)`,
    [names.turn]: `
  queue varbinary(600) primary key,
  last_lane varbinary(600)`,
    [names.record]: `
  kind varbinary(20) not null,
  name varbinary(3000) not null,
  value longtext not null,
  version bigint not null,
  updated_at bigint not null,
  expires_at bigint,
  primary key (kind, name),
  index record_expiry (expires_at)`,
    [names.wakeup]: `
  hint varbinary(1400) primary key,
  token bigint not null,
  sent_at bigint not null`,
    [names.quoted("cache_entry")]: `
  namespace varbinary(600) not null,
  id varbinary(1300) not null,
  since bigint not null,
  fresh_until bigint not null,
  expires_at bigint not null,
  size int not null,
  marks longtext not null,
  head longtext not null,
  body longtext not null,
  primary key (namespace, id),
  index cache_entry_expiry (expires_at, size, since)`,
    [names.quoted("cache_mark")]: `
  namespace varbinary(600) not null,
  mark varbinary(1300) not null,
  stamp bigint not null,
  primary key (namespace, mark),
  index cache_mark_stamp (namespace, stamp)`,
    [names.quoted("cache_note")]: `
  id bigint not null auto_increment primary key,
  namespace varbinary(600) not null,
  kind char(1) not null,
  tenant longtext,
  name longtext,
  index cache_note_namespace (namespace)`,
    [names.quoted("change")]: `
  id bigint not null auto_increment primary key,
  changed_at bigint not null,
  transaction_id varchar(20),
  operation varchar(6) not null,
  table_name varbinary(600) not null,
  row_ref varbinary(1400) not null,
  user_name varbinary(800),
  tenant varbinary(800),
  row_key longtext not null,
  shown longtext,
  changed longtext not null,
  index change_row (row_ref),
  index change_user (user_name),
  index change_time (changed_at)`,
    [names.quoted("change_link")]: `
  row_ref varbinary(1400) not null,
  change_id bigint not null,
  primary key (row_ref, change_id),
  index change_id (change_id)`,
    [names.quoted("change_note")]: `
  id bigint primary key,
  topic varbinary(600) not null,
  ordered tinyint not null`,
  };
  const created = Object.entries(tables).map(([name, columns]) => table(name, columns));
  return [{ breaking: true, sql: [...created, ...ballast(names)].join("\n\n") }];
}

export function migrationSql(names: Names, version: number): string {
  const steps = migrations(names).map(
    ({ sql, breaking }, index) =>
      `${sql}\n\ninsert into ${names.migration} (version, breaking) values (${index + 1}, ${breaking});\n`,
  );
  return steps.slice(version).join("\n");
}

function selectVersion({ migration }: Names): string {
  return `select max(version) as installed, max(if(breaking, version, 0)) as breaking from ${migration}`;
}

function ifMissing(error: Error): [] {
  if (errorNumber(error) !== NO_SUCH_TABLE) throw error;
  return [];
}

export async function schemaVersion(db: Database): Promise<SchemaVersion> {
  const [row] = await db.read(selectVersion(db.names)).catch(ifMissing);
  const latest = migrations(db.names).length;
  return { installed: Number(row?.installed ?? 0), lastBreaking: Number(row?.breaking ?? 0), latest };
}

const MIGRATION_TIME = 60_000;

type Send = (statements: string[]) => Promise<Reply[]>;

/** Runs `work` in one process at a time. Its locks end with its connection, which is not used again. */
export function exclusively<Result>(db: Database, work: (send: Send) => Promise<Result>): Promise<Result> {
  const deadline = Math.max(db.settings.timeout, MIGRATION_TIME);
  return db.use("commits", async (connection) => {
    const send: Send = (statements) => connection.send(statements, deadline);
    try {
      const lock = `select get_lock(md5(${literal(db.names.migration)}), ${Math.floor(deadline / 1000) - 1}) as locked`;
      const [rows] = await send([lock]);
      if (rows![0]!.locked) return await work(send);
      throw busy(db.name, `another process has been migrating it for ${formatDuration(deadline)}`);
    } finally {
      connection.destroy(new Error("the migration ended"));
    }
  });
}

export function migrate(db: Database): Promise<void> {
  return exclusively(db, async (send) => {
    const [rows] = await send([selectVersion(db.names)]).catch(ifMissing);
    const sql = migrationSql(db.names, Number(rows?.[0]?.installed ?? 0));
    if (sql) await send(sql.trim().split(";\n"));
  });
}
