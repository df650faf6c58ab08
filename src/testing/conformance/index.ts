import { storeSettings } from "../../client/connect.js";
import { toStore } from "../../store/open.js";
import type { Store } from "../../store/store.js";
import { FLOW } from "./flow.js";
import { JOBS } from "./jobs.js";
import { PARENTS } from "./parents.js";
import { RECORDS } from "./records.js";
import { RELAY } from "./relay.js";
import { Rig } from "./rig.js";

export interface ConformanceCase {
  name: string;
  /** Takes a store that holds nothing, and rejects where it breaks the contract of `Backend`. */
  run(store: Store | string): Promise<void>;
}

/** What every store must do, for a test runner of your choice. */
export const storeConformance: readonly ConformanceCase[] = Object.entries({
  ...JOBS,
  ...FLOW,
  ...PARENTS,
  ...RECORDS,
  ...RELAY,
}).map(([name, check]) => ({
  name,
  async run(store) {
    const clock = { now: Date.UTC(2030, 0, 1) };
    const backend = await (await toStore(store)).open(storeSettings({ clock: () => clock.now }));
    try {
      await backend.migrate();
      await check(new Rig(backend, clock));
    } finally {
      await backend.close();
    }
  },
}));
