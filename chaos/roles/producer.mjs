import { DELAY, sleep } from "../rules.mjs";
import { openBranch } from "./branch.mjs";
import { raise } from "./counter.mjs";
import { outboxedLedger } from "./ledger.mjs";

const UNDO = new Error("undo");

/** Each kind of write, with its weight. It is given fresh names, and gives those of the effects that it promises. */
function kindsOf(actor, lines, branch) {
  const { client, queues, random } = actor;
  const ledger = outboxedLedger(actor, false);
  const jobs = (names, more = () => ({})) => names.map((n, at) => ({ payload: { n }, ...more(n, at) }));
  const many = (queue, more) => (names, tx) => client.enqueueMany(queues[queue], jobs(names, more), { tx });
  const inLine = (n) => {
    const orderKey = `${actor.name}/${lines.round}/${random(8)}`;
    return { orderKey, payload: { n, place: ++lines.place } };
  };
  const relayed = (queue, more) => (names, tx) => branch.enqueueMany(queue, jobs(names, more), { tx });
  const inOwnLine = (n) => ({ ...inLine(n), orderKey: `${actor.name}/${lines.round}/relayed ${random(4)}` });
  return [
    { weight: 1, size: 20, write: relayed("plain"), isRelayed: true },
    { weight: 1, size: 10, write: relayed("ordered", inOwnLine), isRelayed: true },
    { weight: 6, size: 20, write: many("plain", () => ({ priority: random(3) })) },
    { weight: 6, size: 100, write: many("batched") },
    { weight: 4, size: 10, write: many("ordered", inLine) },
    { weight: 0.2, size: 50, write: many("limited") },
    { weight: 2, size: 10, write: many("fair", () => ({ tenant: `tenant ${random(4)}` })) },
    { weight: 1, size: 5, write: many("stepped") },
    { weight: 2, size: 10, write: many("handing") },
    { weight: 1, size: 10, write: many("plain", () => ({ delay: DELAY })), delay: DELAY },
    { weight: 2, size: 10, write: many("outbound"), isSeen: true },
    {
      ...{ weight: 1, size: 1, isSeen: true },
      write: ([n], tx) => (tx ? ledger.$with({ tx }) : ledger).enter({ n }),
    },
    {
      ...{ weight: 2, size: 5, isRepeated: true },
      write: many("plain", (key) => ({ dedup: { key, window: "1m" } })),
    },
    {
      ...{ weight: 2, size: 5, suffixes: [" left", " right"] },
      write: (names, tx) => client.publishMany("news", jobs(names), { tx }),
    },
    {
      ...{ weight: 1, size: 6 },
      write([n, ...after], tx) {
        const completion = { queue: queues.plain, payload: { n, after }, ifParentFails: "fail" };
        return client.enqueueBatch(queues.plain, jobs(after), { completion, tx });
      },
    },
  ];
}

export default async function producer(actor) {
  const { client, control, random, note, noteError } = actor;
  const lines = { round: 0, place: 0 };
  const branch = await openBranch(actor);
  const kinds = kindsOf(actor, lines, branch.client).flatMap((kind) => Array(kind.weight * 5).fill(kind));
  let count = 0;

  const place = async ({ size, write, suffixes = [""], isRepeated, isRelayed, isSeen, delay }) => {
    const id = `${actor.name}.${++count}`;
    const names = Array.from({ length: size }, (_, at) => `${id}.${at}`);
    const usesTx = !isRelayed && client.hasTransactions && random(4) > 0;
    const undoes = (usesTx || isRelayed) && random(8) === 0;
    note("try", { id, names: names.flatMap((n) => suffixes.map((end) => n + end)), usesTx, undoes, isSeen, delay });
    const inTransaction = async (tx) => {
      if (usesTx) await tx.query(`insert into placed values ('${id}')`);
      await write(names, tx);
      await sleep(random(4));
      if (undoes) throw UNDO;
    };
    try {
      await (usesTx || isRelayed ? (isRelayed ? branch.client : client).transaction(inTransaction) : write(names));
      note("committed", { id });
      if (isRelayed) note("relayed");
      if (isRepeated) await write(names);
    } catch (error) {
      if (error === UNDO) return;
      // It may still commit, and behind the next write.
      lines.round++;
      noteError(error);
      await sleep(100);
    }
  };
  const run = async () => {
    for (; !control.isOver; await sleep(random(2 * actor.rest))) {
      if (control.isHeld) continue;
      await place(kinds[random(kinds.length)]);
      if (random(8) === 0) await raise(actor).catch(noteError);
    }
    await branch.untilEmpty();
    note("finished");
  };
  void run();
}
