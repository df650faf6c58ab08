// An edge is a parent's id and then its child's token. The child's own partition knows whose token that is.
import type { Ties } from "../store.js";
import type { Database } from "./database.js";
import { CORE } from "./lua/core.js";
import { ID_LENGTH } from "./partitions.js";
import { lua, Script } from "./script.js";

const EDGES = new Script<string[]>(
  "reads",
  lua(CORE)`local function main(request) return firstStartingWith(key('edges'), request.ids[1], request.limit) end`,
);

const OWNERS = new Script<(string | null)[]>(
  "reads",
  lua(CORE)`local function main(tokens) return callMany('HMGET', key('children'), tokens) end`,
);

export async function follow(db: Database, edges: string[]): Promise<Pick<Ties, "children" | "pending">> {
  const children: Ties["children"] = [];
  const pending = new Set<string>();
  const tokenOf = (edge: string): string => edge.slice(ID_LENGTH);
  await db.byPartition(
    edges,
    (edge) => db.partitions.ofToken(tokenOf(edge)),
    async (partition, edges) => {
      for (const [at, id] of (await db.run(OWNERS, partition, edges.map(tokenOf))).entries()) {
        const parent = edges[at]!.slice(0, ID_LENGTH);
        if (id === null) pending.add(parent);
        else children.push({ id, parent });
      }
    },
  );
  return { children, pending: [...pending] };
}

export async function children(db: Database, id: string, limit: number): Promise<string[]> {
  const edges = (await db.runOnJobs(EDGES, [id], { limit })).flat();
  return (await follow(db, edges)).children.map((child) => child.id);
}
