import { expect, test } from "vitest";
import { withSecrets } from "../../dist/model/secrets.js";

const HIDDEN = "[redacted]";
const [ann, bob] = ["ann", "bob"].map((name) => ({ name, iban: `iban of ${name}` }));
const shown = (payee, more) => ({ ...payee, iban: HIDDEN, ...more });

test.for([
  [
    "items that are edited in place",
    [shown(ann, { name: "a" }), shown(bob, { name: "b" })],
    [
      { ...ann, name: "a" },
      { ...bob, name: "b" },
    ],
  ],
  ["items that name their places", [{ name: "rob", iban: "[redacted /payees/1/iban]" }], [{ ...bob, name: "rob" }]],
])("%s keep their own hidden values", ([, edited, expected]) => {
  expect(withSecrets({ payees: edited }, { payees: [ann, bob] })).toEqual({ payees: expected });
});

test.for([
  ["a plain mark in an item that has moved", [shown(bob), shown(ann)], [ann, bob], "payload[0].iban"],
  ["a plain mark in a list of another length", [HIDDEN], ["one", "two"], "payload[0]"],
  ["a mark in a new place", { copy: HIDDEN }, { card: "secret" }, "payload.copy"],
  ["a mark from another field", { copy: "[redacted /card]" }, { card: "secret" }, "payload.copy"],
])("%s is refused", ([, edited, stored, field]) => {
  expect(() => withSecrets(edited, stored)).toThrow(expect.objectContaining({ code: "INVALID_PAYLOAD", field }));
});
