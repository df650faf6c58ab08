import type { Engine } from "../engine/engine.js";
import type { ParentState } from "../model/job.js";

export interface JobGraph {
  /** One that is gone has no tenant. It has no queue either, if it was deleted before it had finished. */
  jobs: { id: string; queue: string | undefined; tenant: string | undefined; state: ParentState }[];
  edges: { parent: string; child: string }[];
  /** False if the limit has left jobs out. */
  isWhole: boolean;
}

export async function graphAround({ backend }: Engine, start: string, limit: number): Promise<JobGraph | undefined> {
  const jobs = new Map<string, JobGraph["jobs"][number]>();
  const edges: JobGraph["edges"] = [];
  const reached = new Set([start]);
  let isWhole = true;
  const reach = (id: string): boolean => {
    if (reached.size < limit) reached.add(id);
    isWhole &&= reached.has(id);
    return reached.has(id);
  };
  // A set's loop also reaches what is added on the way.
  for (const id of reached) {
    const [[job], parents, children] = await Promise.all([
      backend.find([id], "brief"),
      backend.parents(id, 0, limit),
      backend.children(id, limit),
    ]);
    if (!job && id === start) return undefined;
    if (job) jobs.set(id, { id, queue: job.queue, tenant: job.tenant ?? undefined, state: job.state });
    for (const { id: parent, queue, state } of parents.filter((parent) => reach(parent.id))) {
      edges.push({ parent, child: id });
      if (!jobs.has(parent)) jobs.set(parent, { id: parent, queue: queue ?? undefined, tenant: undefined, state });
    }
    children.forEach(reach);
  }
  return { jobs: [...jobs.values()], edges, isWhole };
}
