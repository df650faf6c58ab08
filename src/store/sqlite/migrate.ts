import { STATE } from "../layout.js";
import type { Migration } from "../migrations.js";
import { IN_LANE } from "../sql-lanes.js";
import type { SchemaVersion } from "../store.js";
import type { Database, Step } from "./database.js";
import { LANE } from "./lanes.js";
import type { Names } from "./names.js";

// `position` orders the jobs of one queue and state: the due time of a scheduled job, the negated
// priority of a ready one, the lease's end of a running one, and the time at which a job finished.
// With states in descending order, the head of each lies beside the tail of the next, so a job that moves
// on changes one page of the index and not two.
// AUTOINCREMENT keeps a deleted job's id, and so its receipts, from naming a later job.
function migrations(names: Names): Migration[] {
  const tables = `
create table ${names.migration} (
  version integer primary key,
  breaking integer not null
);

create table ${names.job} (
  id integer primary key autoincrement,
  queue text not null,
  state integer not null,
  position integer not null,
  priority integer not null,
  claim integer not null default 0,
  attempts integer not null default 0,
  crashes integer not null default 0,
  created_at integer not null,
  run_at integer not null,
  started_at integer,
  expires_at integer,
  cost integer,
  line integer,
  worker text,
  tenant text,
  order_key text,
  headers text,
  errors text,
  progress text,
  steps text,
  result text,
  payload text not null
);
create index ${names.quoted("job_order")} on ${names.job} (queue, state desc, position);
create index ${names.quoted("job_expiry")} on ${names.job} (queue, expires_at)
  where expires_at is not null and state < ${STATE.running};
create index ${names.quoted("job_lane")} on ${names.job} (queue, ${LANE}, position) where ${IN_LANE};
create index ${names.quoted("job_key")} on ${names.job} (queue, order_key, line) where line is not null;

create table ${names.dependency} (
  child integer not null,
  place integer not null,
  parent integer not null,
  required integer not null,
  watched integer not null,
  primary key (child, place)
) without rowid;
create index ${names.quoted("dependency_parent")} on ${names.dependency} (parent, watched);

create table ${names.jobNote} (
  job_id integer primary key
);

create table ${names.remains} (
  id integer primary key,
  state integer not null,
  queue text not null,
  result text,
  errors text
);

create table ${names.dedup} (
  queue text not null,
  tenant text not null,
  key text not null,
  job_id integer not null,
  mode text not null,
  span integer,
  held_until integer,
  check_at integer not null,
  primary key (queue, tenant, key)
) without rowid;
create index ${names.quoted("dedup_check")} on ${names.dedup} (check_at);
create index ${names.quoted("dedup_job")} on ${names.dedup} (job_id);

create table ${names.spending} (
  queue text not null,
  tenant text not null,
  expires_at integer not null,
  first_at integer not null,
  spent_at integer not null,
  cost integer not null,
  primary key (queue, tenant, expires_at)
) without rowid;
create index ${names.quoted("spending_expiry")} on ${names.spending} (expires_at);

create table ${names.turn} (
  queue text primary key,
  last_lane text not null
) without rowid;

create table ${names.record} (
  kind text not null,
  name text not null,
  value text not null,
  version integer not null,
  updated_at integer not null,
  expires_at integer,
  lanes integer not null,
  primary key (kind, name)
);
create index ${names.quoted("record_expiry")} on ${names.record} (kind, expires_at) where expires_at is not null;

create table ${names.quoted("cache_entry")} (
  namespace text not null,
  id text not null,
  since integer not null,
  fresh_until integer not null,
  expires_at integer not null,
  size integer not null,
  marks text not null,
  head text not null,
  body text not null,
  primary key (namespace, id)
);
create index ${names.quoted("cache_entry_expiry")} on ${names.quoted("cache_entry")} (expires_at, namespace, size, since);

create table ${names.quoted("cache_mark")} (
  namespace text not null,
  mark text not null,
  stamp integer not null,
  primary key (namespace, mark)
) without rowid;
create index ${names.quoted("cache_mark_stamp")} on ${names.quoted("cache_mark")} (namespace, stamp);

create table ${names.quoted("cache_note")} (
  id integer primary key autoincrement,
  namespace text not null,
  kind text not null,
  tenant text,
  name text
);
create index ${names.quoted("cache_note_namespace")} on ${names.quoted("cache_note")} (namespace);

create table ${names.quoted("change")} (
  id integer primary key autoincrement,
  changed_at integer not null,
  transaction_id text,
  operation text not null,
  table_name text not null,
  row_ref text not null,
  user_name text,
  tenant text,
  row_key text not null,
  shown text,
  changed text not null
);
create index ${names.quoted("change_row")} on ${names.quoted("change")} (row_ref);
create index ${names.quoted("change_user")} on ${names.quoted("change")} (user_name) where user_name is not null;
create index ${names.quoted("change_time")} on ${names.quoted("change")} (changed_at);

create table ${names.quoted("change_link")} (
  row_ref text not null,
  change_id integer not null,
  primary key (row_ref, change_id)
) without rowid;
create index ${names.quoted("change_link_change")} on ${names.quoted("change_link")} (change_id);

create table ${names.quoted("change_note")} (
  id integer primary key,
  topic text not null,
  ordered integer not null
);

create table ${names.quoted("change_actor")} (
  user_name text,
  tenant text
);`;
  return [{ breaking: true, sql: tables }];
}

function pendingSteps(names: Names, version: number): string[] {
  const steps = migrations(names).map(
    ({ sql, breaking }, index) =>
      `${sql}\n\ninsert into ${names.migration} (version, breaking) values (${index + 1}, ${Number(breaking)});`,
  );
  return steps.slice(version);
}

export function migrationSql(names: Names, version: number): string {
  return pendingSteps(names, version)
    .map((step) => `begin immediate;\n${step}\ncommit;\n`)
    .join("\n");
}

export function schemaVersion({ sql, names }: Step): SchemaVersion {
  const latest = migrations(names).length;
  const tables = sql.query("select 1 from sqlite_master where name = ? collate nocase", `${names.prefix}migration`);
  if (tables.length === 0) return { installed: 0, lastBreaking: 0, latest };
  const [row] = sql.query(
    `select max(version) as installed, max(version) filter (where breaking) as breaking from ${names.migration}`,
  );
  return { installed: Number(row!.installed), lastBreaking: Number(row!.breaking), latest };
}

export async function migrate(db: Database): Promise<void> {
  const applyNext = (step: Step): boolean => {
    const [next, ...later] = pendingSteps(step.names, schemaVersion(step).installed);
    if (next) step.sql.handle.exec(next);
    return later.length > 0;
  };
  while (await db.write(applyNext));
}
