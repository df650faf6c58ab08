import type { JSX } from "preact";
import { useData, withQuery } from "../api.js";
import { asText } from "../format.js";
import { Await, Badge, Empty, Page, Table, Time } from "../parts/basics.js";
import { Field, Filters, Pager } from "../parts/filters.js";
import { place, withFilters } from "../place.js";

interface Entry extends Partial<Record<"user" | "columnLabel" | "name" | "fromName" | "toName", string>> {
  table: string;
  tableLabel: string;
  key: unknown;
  operation: "create" | "update" | "delete";
  from: unknown;
  to: unknown;
  at: string;
}

const KINDS = { create: "done", update: "running", delete: "dead" };
const LONGEST = 500;

/** A composite key is typed as JSON, and any other as it is. */
const toKey = (text: string): string => (/^[[{]/.test(text) ? text : JSON.stringify(text));
const toInstant = (local: string): string => new Date(local).toJSON() ?? local;

export function Changes(): JSX.Element {
  return (
    <Page title="Changes" note="Of the tracked tables, newest first.">
      <Await for={useData<{ tables: string[] }>("changes/tables", 60_000)}>
        {({ tables }) =>
          tables.length > 0 ? (
            <Search tables={tables} />
          ) : (
            <Empty title="No table is tracked">Call trackChanges on a SQL store to record who changed what.</Empty>
          )
        }
      </Await>
    </Page>
  );
}

function Search({ tables }: { tables: string[] }): JSX.Element {
  const { table, key, column, operation, user, tenant, since, until, cursor } = place.value.query;
  const query = {
    table,
    column,
    operation,
    user,
    tenant,
    cursor,
    order: "newest",
    limit: 50,
    locale: navigator.language,
    key: key && toKey(key),
    since: since && toInstant(since),
    until: until && toInstant(until),
  };
  // A search may read the whole history, so only the plain list refreshes by itself.
  const isPlain = Object.keys(place.value.query).length === 0;
  const loaded = useData<{ entries: Entry[]; cursor?: string }>(withQuery("changes", query), isPlain ? 5000 : Infinity);
  const row = (entry: Entry): JSX.Element => (
    <a href={withFilters({ table: entry.table, key: asText(entry.key) })}>
      {entry.tableLabel} {entry.name ?? asText(entry.key)}
    </a>
  );
  const show = (value: unknown): string => {
    const text = value === "" ? '""' : asText(value);
    return text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text;
  };
  return (
    <>
      <Filters>
        <Field label="Table" name="table" value={table} choices={["", ...tables]} />
        <Field label="Key" name="key" value={key} />
        <Field label="Column" name="column" value={column} />
        <Field label="Operation" name="operation" value={operation} choices={["", ...Object.keys(KINDS)]} />
        <Field label="User" name="user" value={user} />
        <Field label="Tenant" name="tenant" value={tenant} />
        <Field label="Since" name="since" value={since} type="datetime-local" />
        <Field label="Until" name="until" value={until} type="datetime-local" />
      </Filters>
      <div class="card">
        <Await for={loaded}>
          {({ entries, cursor }) => (
            <>
              <Table
                label="List of changes"
                rows={entries}
                id={(_, at) => at}
                empty={<Empty title="No change matches" />}
                columns={[
                  ["When", ({ at }) => <Time at={at} />],
                  ["User", ({ user }) => user],
                  ["Operation", ({ operation }) => <Badge kind={KINDS[operation]}>{operation}</Badge>],
                  ["Row", row],
                  ["Column", ({ columnLabel }) => columnLabel],
                  [
                    "Old value",
                    ({ from, fromName }) => (from === null ? undefined : <del>{show(fromName ?? from)}</del>),
                    "wide",
                  ],
                  [
                    "New value",
                    ({ to, toName }) => (to === null ? undefined : <ins>{show(toName ?? to)}</ins>),
                    "wide",
                  ],
                ]}
              />
              <Pager cursor={cursor} />
            </>
          )}
        </Await>
      </div>
    </>
  );
}
