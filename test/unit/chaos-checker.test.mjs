import { expect, test } from "vitest";
import { check } from "../../chaos/checker.mjs";
import { History } from "../../chaos/history.mjs";
import { range } from "../support/test.mjs";

const effect = (n, from, more) => ({ n, queue: "plain", from, to: from + 10, ...more });
const write = (id, more) => ({ kind: "try", id, names: [id], at: 0, ...more });
const committed = (id, more) => [write(id, more), { kind: "committed", id }];
const read = (cache, since) => ({ kind: "read", cache, since, version: 1 });
const RAISED = { kind: "raised", at: 100, version: 2 };
const TABLES = { placed: new Set(["placed"]), version: 0, changes: 0 };

function brokenBy({ events = [], ...parts }) {
  const history = Object.assign(new History(), { tables: TABLES, ...parts });
  for (const event of events) history.add(event);
  return Object.entries(check(history)).flatMap(([name, found]) => (found.length > 0 ? [name] : []));
}

test.for([
  ["job is lost", { events: committed("a") }],
  ["job is lost", { events: [write("placed", { usesTx: true })] }],
  ["job is lost", { events: [write("a", { names: ["a", "b"] })], effects: [effect("a", 0)] }],
  ["job is lost", { stuck: { plain: { blocked: 1 } } }],
  ["rolled-back", { events: [write("a", { usesTx: true })], effects: [effect("a", 0)] }],
  ["happens once", { effects: [effect("a", 0), effect("a", 50)] }],
  ["happens once", { tables: { ...TABLES, version: 2, changes: 1 } }],
  ["order", { effects: [effect("a", 0, { orderKey: "k", place: 2 }), effect("b", 50, { orderKey: "k", place: 1 })] }],
  ["order", { effects: [effect("a", 0, { orderKey: "k", place: 1 }), effect("b", 5, { orderKey: "k", place: 2 })] }],
  ["order", { effects: [effect("a", 0), effect("b", 5, { after: ["a"] })] }],
  ["order", { events: committed("a", { delay: 500 }), effects: [effect("a", 400)] }],
  ["limit", { effects: range(4).map((n) => effect(n, n, { queue: "limited" })) }],
  ["limit", { effects: range(3).map((n) => effect(n, n, { queue: "fair", tenant: "t" })) }],
  ["limit", { effects: range(44).map((n) => effect(n, n * 20, { queue: "limited" })) }],
  ["stale", { events: [RAISED, read("shared", 101)] }],
  ["stale", { events: [RAISED, read("tiered", 1101)] }],
])("the checker finds a history that breaks the rule on %s (%#)", ([rule, parts]) => {
  expect(brokenBy(parts)).toEqual([expect.stringContaining(rule)]);
});

test("it allows what the guarantees allow", () => {
  const events = [...committed("a"), write("unanswered"), write("undone", { usesTx: true, undoes: true })];
  const effects = [effect("a", 0), ...range(100).map((n) => effect(n, n * 25, { queue: "limited" }))];
  expect(brokenBy({ events: [...events, RAISED, read("shared", 99), read("tiered", 1099)], effects })).toEqual([]);
});
