// No statement here locks a parent, so a user's open transaction never holds one up. Each writes a note instead,
// which commits with the change, and which `resolve` reads.
import type { Row } from "../../model/job.js";
import { AWAITING, STATE } from "../layout.js";
import { toParentCount, toStoredParent } from "../sql-parents.js";
import { isSqlId } from "../sql-rows.js";
import type { NewJob, ParentCount, StoredParent } from "../store.js";
import type { Database } from "./database.js";
import type { Names } from "./names.js";
import { FIXED_PLANS, type Parameters, pack, unpack } from "./routine.js";

type Role = "parent" | "child";

/** One key lookup for each row, which EXISTS could become a join without. */
export function isLinked(names: Names, role: Role, id: string, condition = "true"): string {
  return `(select true from ${names.dependency} where ${role} = ${id} and ${condition} limit 1) is not null`;
}

export function hasKin(names: Names, id: string): string {
  return `(${isLinked(names, "parent", id)} or ${isLinked(names, "child", id)})`;
}

/** One lookup for a whole batch, which spares plain jobs one each. */
export function mayBeLinked(names: Names, role: Role, ids: string): string {
  return `(select (select true from ${names.dependency} where ${role} between min(one) and max(one) limit 1) is not null
    from unnest(${ids}) one)`;
}

/** Keeps the outcomes of the finished jobs that the query `gone` has deleted, where another job names them. */
export function keepRemains(names: Names, gone: string): string {
  return `insert into ${names.remains} (id, state, queue, result, errors)
    select id, state, queue, result, errors from ${gone}
    where ${mayBeLinked(names, "parent", `array(select id from ${gone})`)} and ${isLinked(names, "parent", `${gone}.id`)}`;
}

export function parentRoutines(names: Names): string {
  const hold = `update ${names.job} set state = ${STATE.blocked}, position = ${AWAITING} where id = any(_children)`;
  return `
-- Follows an enqueue that gave _ids. A parent from the same statement is marked at once, and needs no note.
create or replace function ${names.qualified("link")}(_ids text, _parents text, _required text)
returns text ${FIXED_PLANS} as $$
declare
  _all bigint[] := string_to_array(translate(_ids, 'dr', ''), ',');
  _all_new boolean := _ids !~ '[dr]';
  _new_parents bigint[];
  _children bigint[];
begin
  with edge as (
    select _all[at] as child, case when ref < 0 then _all[at + ref] else ref end as parent, place,
      required is not null as required, place = size as watched, ref < 0 and _all_new as is_new
    from (
      select at, required, refs, cardinality(refs) as size
      from unnest(string_to_array(_ids, ','), ${unpack("_parents")}, ${unpack("_required")})
        with ordinality given (id, parents, required, at), cast(string_to_array(parents, ',') as bigint[]) refs
      where parents is not null and id !~ '^[dr]' offset 0
    ) child, unnest(refs) with ordinality listed (ref, place)
  ), linked as (
    insert into ${names.dependency} (child, parent, place, required, watched)
    select child, parent, place, required, watched from edge
  ), noted as (
    insert into ${names.jobNote} (job_id) select distinct parent from edge where watched and not is_new
  )
  select array_agg(child), array_agg(parent) filter (where is_new) into _children, _new_parents from edge where watched;
  update ${names.job} set watched = true where id = any(_new_parents);
  ${hold};
  return _ids;
end $$;

-- Follows a retry.
create or replace function ${names.qualified("link_again")}(_ids bigint[]) returns void ${FIXED_PLANS} as $$
declare
  _children bigint[];
begin
  with edge as (
    update ${names.dependency} set watched = true where ctid = any(array(
      select (select ctid from ${names.dependency} where child = id order by place desc limit 1) from unnest(_ids) id))
    returning child, parent
  ), noted as (
    insert into ${names.jobNote} (job_id) select distinct parent from edge
  )
  select array_agg(child) into _children from edge;
  ${hold};
end $$;

create or replace function ${names.qualified("note_ends")}(_ids bigint[]) returns void ${FIXED_PLANS} as $$
begin
  insert into ${names.jobNote} (job_id) select id from unnest(_ids) id where ${isLinked(names, "parent", "id", "watched")};
end $$;

create or replace function ${names.qualified("note_deletions")}(_ids bigint[]) returns void ${FIXED_PLANS} as $$
begin
  if ${mayBeLinked(names, "parent", "_ids")} or ${mayBeLinked(names, "child", "_ids")} then
    insert into ${names.jobNote} (job_id) select id from unnest(_ids) id where ${hasKin(names, "id")};
  end if;
end $$;`;
}

/** Wraps the call that enqueues the jobs, if any has parents. */
export function linkCall(names: Names, params: Parameters, jobs: NewJob[], enqueue: string): string {
  if (!jobs.some((job) => job.parents)) return enqueue;
  const parents = params.add(pack(jobs, (job) => job.parents?.jobs.join() ?? null));
  const required = params.add(pack(jobs, (job) => (job.parents?.required ? "t" : null)));
  return `${names.qualified("link")}(${enqueue}, ${parents}, ${required})`;
}

/** The statement gives one row, for `missingIds`. */
export function missingStatement({ job, history }: Names, ids: string[]): [string, unknown[]] {
  const lacks = (table: string): string => `(select true from ${table} where id = given) is null`;
  return [
    `select string_agg(given::text, ',') as ids from unnest(string_to_array($1, ',')::bigint[]) given
    where ${lacks(job)} and ${lacks(history)}`,
    [ids.filter(isSqlId).join()],
  ];
}

export function missingIds(ids: string[], [row]: Row[]): string[] {
  const missing = new Set(String(row!.ids).split(","));
  return ids.filter((id) => missing.has(id) || !isSqlId(id));
}

/** The row of the job `parent`, wherever it is. */
export function parentRow({ job, history, remains }: Names): string {
  return `(select state, queue, null as result, errors from ${job} where id = parent
    union all select state, queue, result, errors from ${history} where id = parent
    union all select state, queue, result, errors from ${remains} where id = parent limit 1)`;
}

export async function parents(db: Database, id: string, skip: number, limit: number): Promise<StoredParent[]> {
  const rows = await db.read(
    `select parent::text as id, found.* from ${db.names.dependency} left join lateral ${parentRow(db.names)} found on true
    where child = $1 and place between $2::integer + 1 and $2::integer + $3::integer order by place`,
    [isSqlId(id) ? id : null, skip, limit],
  );
  return rows.map(toStoredParent);
}

export async function children(db: Database, id: string, limit: number): Promise<string[]> {
  const select = `select child::text as id from ${db.names.dependency} where parent = $1 order by watched limit $2`;
  return (await db.read(select, [isSqlId(id) ? id : null, limit])).map((row) => row.id as string);
}

export async function countParents(db: Database, ids: string[]): Promise<ParentCount[]> {
  const rows = await db.read(
    `select child::text as id, state, count(*), min(parent)::text as first
    from ${db.names.dependency} left join lateral ${parentRow(db.names)} found on true
    where child = any($1::bigint[]) group by child, state`,
    [ids.filter(isSqlId)],
  );
  return rows.map(toParentCount);
}
