import { QUEUES } from "../rules.mjs";

/** An outbox's calls are made at least once, so they leave a note and no effect. */
export function outboxedLedger({ client, note }, work) {
  const ledger = { enter: ({ n }) => note("seen", { n }) };
  return client.outboxed(ledger, { name: "ledger", work, ...QUEUES["outbox.ledger"] });
}
