import { expect, test } from "vitest";
import { withSecrets } from "../../dist/model/secrets.js";

const HIDDEN = "[redacted]";
const [ann, bob, cy] = ["ann", "bob", "cy"].map((name) => ({ name, iban: `iban of ${name}` }));
const shown = (payee, more) => ({ ...payee, iban: HIDDEN, ...more });

test.for([
  [
    "an item that is edited in place",
    [shown(ann), shown(bob, { name: "rob" }), shown(cy)],
    [ann, { ...bob, name: "rob" }, cy],
  ],
  ["items that are reordered", [shown(cy), shown(ann), shown(bob)], [cy, ann, bob]],
  [
    "items beside one that is removed, and one that is new",
    [shown(bob), { name: "di", iban: "new" }],
    [bob, { name: "di", iban: "new" }],
  ],
])("%s keep their own hidden values", ([, edited, expected]) => {
  expect(withSecrets({ payees: edited }, { payees: [ann, bob, cy] })).toEqual({ payees: expected });
});

test.for([
  ["an item that is moved and edited", [shown(bob, { name: "rob" }), shown(cy)], [ann, bob, cy], "payload[0].iban"],
  ["one of several items that look alike", [HIDDEN], ["one", "two"], "payload[0]"],
  ["a mark in a new place", { copy: HIDDEN }, { card: "secret" }, "payload.copy"],
])("%s is refused", ([, edited, stored, field]) => {
  expect(() => withSecrets(edited, stored)).toThrow(expect.objectContaining({ code: "INVALID_PAYLOAD", field }));
});
