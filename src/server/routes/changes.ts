import { Changes, type EraseFilter } from "../../changes/changes.js";
import type { FindOptions } from "../../changes/find.js";
import type { RowKey } from "../../changes/rows.js";
import { siteOf } from "../../changes/site.js";
import type { Duration, Instant } from "../../model/time.js";
import { type Call, route } from "../route.js";
import {
  ANY,
  BOOLEAN,
  COUNT,
  CURSOR,
  DURATION,
  described,
  INSTANT,
  listOf,
  NAME,
  OBJECT,
  record,
  TEXT,
  TIME,
  upTo,
} from "./shapes.js";

const KEY = described(ANY, "A value, or a list or an object for a composite key.");
const OPERATION = { enum: ["create", "update", "delete"] };
const ROWS = { table: TEXT, key: KEY, children: BOOLEAN, user: NAME, tenant: NAME };

const ENTRY = record(
  { id: TEXT, table: TEXT, tableLabel: TEXT, key: ANY, operation: OPERATION, from: ANY, to: ANY, at: TIME },
  { column: TEXT, columnLabel: TEXT, user: TEXT, tenant: TEXT, name: TEXT, fromName: TEXT, toName: TEXT },
);

/** Unlike `trackChanges`, it starts no publisher. */
const changesOf = ({ client }: Call<unknown>): Changes => new Changes(siteOf(client));

export const CHANGES = [
  route<FindOptions>({
    name: "findChanges",
    method: "GET",
    path: "/api/changes",
    summary: "Search the change history",
    role: "read",
    serves: ["tenants"],
    input: {
      ...ROWS,
      column: TEXT,
      operation: OPERATION,
      since: INSTANT,
      until: INSTANT,
      locale: NAME,
      order: { enum: ["oldest", "newest"] },
      limit: upTo(1000),
      cursor: CURSOR,
    },
    reply: record({ entries: listOf(ENTRY) }, { cursor: CURSOR }),
    handle: (call) => changesOf(call).find(call.input),
  }),
  route({
    name: "listTrackedTables",
    method: "GET",
    path: "/api/changes/tables",
    summary: "List the tables whose changes are recorded",
    role: "read",
    serves: ["tenants"],
    reply: record({ tables: listOf(TEXT) }),
    handle: async (call) => ({ tables: call.client.hasTransactions ? await changesOf(call).tables() : [] }),
  }),
  route<{ key: RowKey; at: Instant }>({
    name: "getPastRow",
    method: "GET",
    path: "/api/changes/tables/{name}/row",
    summary: "Read a row as it was at a time",
    role: "read",
    input: { key: KEY, at: INSTANT },
    required: ["key", "at"],
    reply: record({}, { row: described(OBJECT, "Left out if there was no such row.") }),
    handle: async (call) => ({ row: await changesOf(call).asOf(call.params.name, call.input.key, call.input.at) }),
  }),
  route({
    name: "untrackTable",
    method: "DELETE",
    path: "/api/changes/tables/{name}",
    summary: "Remove a table's triggers, and keep its history",
    role: "admin",
    handle: (call) => changesOf(call).untrack(call.params.name),
  }),
  route<{ olderThan: Duration; table?: string }>({
    name: "pruneChanges",
    method: "POST",
    path: "/api/changes/prune",
    summary: "Delete old changes",
    role: "admin",
    input: { olderThan: DURATION, table: TEXT },
    required: ["olderThan"],
    reply: COUNT,
    handle: async (call) => ({ count: await changesOf(call).prune(call.input) }),
  }),
  route<EraseFilter>({
    name: "eraseChanges",
    method: "POST",
    path: "/api/changes/erase",
    summary: "Delete the changes of a table, a row, a user or a tenant",
    role: "admin",
    input: ROWS,
    reply: COUNT,
    handle: async (call) => ({ count: await changesOf(call).erase(call.input) }),
  }),
];
