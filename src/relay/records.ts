// What a move takes besides jobs. Where the target has a record of the same name, that one stays.
import { toStoredQueue } from "../engine/catalog.js";
import { needsLanes } from "../engine/flow.js";
import type { Subscription } from "../engine/subscriptions.js";
import type { Backend } from "../store/store.js";

const PARKED = "schedule ";

/** Gives how many were new to the target. */
export async function copyRecords(
  source: Backend,
  target: Backend,
  kind: "queue" | "topic" | "tenant" | "cursor" | "runbook" | "shelf",
): Promise<number> {
  let count = 0;
  for (const { name, value } of await source.readRecords(kind)) {
    const lanes = kind === "queue" && needsLanes(toStoredQueue(JSON.parse(value), 0).rules);
    if (await target.writeRecord({ kind, name, value, version: 0, lanes })) count++;
  }
  return count;
}

export async function copySubscriptions(source: Backend, target: Backend): Promise<number> {
  const [record] = await source.readRecords("subscriptions");
  if (!record) return 0;
  for (;;) {
    const { version = 0, value = "[]" } = (await target.readRecords("subscriptions"))[0] ?? {};
    const present: Subscription[] = JSON.parse(value);
    const added = (JSON.parse(record.value) as Subscription[]).filter(
      ({ topic, queue }) => !present.some((other) => other.topic === topic && other.queue === queue),
    );
    const merged = JSON.stringify([...present, ...added]);
    if (await target.writeRecord({ kind: "subscriptions", name: record.name, value: merged, version }))
      return added.length;
  }
}

/** Stops the schedules in the source, and keeps each there under another name. So none ever runs in both stores. */
export async function parkSchedules(source: Backend): Promise<void> {
  for (let left = await source.readRecords("schedule"); left.length > 0; left = await source.readRecords("schedule")) {
    for (const { name, value, version } of left) {
      await source.writeRecord({ kind: "relay", name: PARKED + name, value });
      await source.writeRecord({ kind: "schedule", name, value: null, version });
    }
  }
}

export async function resumeSchedules(source: Backend, target: Backend): Promise<number> {
  let count = 0;
  for (const { name, value } of await source.readRecords("relay")) {
    if (!name.startsWith(PARKED)) continue;
    if (await target.writeRecord({ kind: "schedule", name: name.slice(PARKED.length), value, version: 0 })) count++;
    await source.writeRecord({ kind: "relay", name, value: null });
  }
  target.signal({ kind: "schedule" });
  return count;
}
