import type { Message, Sink } from "../bridge.js";
import { type BatchAction, Batches } from "./batches.js";

export function batchingSink<Entry>(
  client: { destroy(): void },
  action: BatchAction<Entry>,
  toEntry: (message: Message) => { entry: Entry; size: number },
): Sink {
  const batches = new Batches(action);
  let isClosed = false;
  return {
    async send(message) {
      // The SDK would connect again.
      if (isClosed) throw new Error(`${action.doing} failed: The bridge is closed.`);
      const { entry, size } = toEntry(message);
      return batches.add(entry, size);
    },
    async close() {
      isClosed = true;
      await batches.idle();
      client.destroy();
    },
  };
}
