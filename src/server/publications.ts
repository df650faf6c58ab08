import type { Client } from "../client/client.js";
import type { Shelf } from "../client/shelf.js";

export interface Publication {
  topic: string;
  tenant: string | undefined;
  jobs: { queue: string; id: string }[];
}

/** The jobs that each message from SNS has made, by its id. */
export function publications(client: Client): Shelf<Publication> {
  return client.shelf("sns-message", { ttl: "24h" });
}
