import { AftercommitError } from "../../model/errors.js";
import { describe } from "../../model/options.js";
import { Problem } from "../http/problem.js";
import type { Call, Route } from "../route.js";
import type { Caller } from "./caller.js";

const forbidden = (caller: Caller, problem: string): Problem =>
  new Problem("FORBIDDEN", `The credential ${describe(caller.name)} ${problem}.`);

/** What can be decided before the body is read. */
export function admit(
  caller: Caller,
  namespace: string,
  { role, serves }: Pick<Route, "role" | "serves">,
  { queue, topic }: Partial<Call["params"]>,
): void {
  if (!caller.mayEnter(namespace)) throw forbidden(caller, `may not use the namespace ${describe(namespace)}`);
  if (role !== null && !caller.has(role)) throw forbidden(caller, `lacks the role ${role}`);
  if (caller.tenant !== undefined && !serves?.includes("tenants"))
    throw forbidden(caller, "is limited to one tenant, and this route concerns all");
  if (caller.queues !== undefined && !serves?.includes("queues"))
    throw forbidden(caller, "is limited to some queues, and this route concerns the whole store");
  if (queue !== undefined) assertMayUse(caller, queue);
  if (topic !== undefined) assertMayUse(caller, topic);
}

/** Keeps a limited caller to their own tenant, jobs and schedules. */
export async function confine(route: Route, call: Call): Promise<void> {
  const { caller, client, params, input } = call;
  if (route.input?.tenant) Object.assign(input, tenantFor(caller, input.tenant as string | undefined));
  const id = params.id ?? params.receipt?.split(".")[0];
  if (id !== undefined) await assertMaySee(call, id);
  if (params.schedule === undefined) return;
  const schedule = await client.schedules.get(params.schedule);
  if (schedule && !caller.maySee({ queue: schedule.queue, tenant: undefined }))
    throw forbidden(caller, "may not use this schedule's queue");
}

export function assertMayUse(caller: Caller, queueOrTopic: string): void {
  if (!caller.mayUse(queueOrTopic)) throw forbidden(caller, `may not use ${describe(queueOrTopic)}`);
}

/** The option to pass on. It is empty if there is no tenant. */
export function tenantFor(caller: Caller, given: string | undefined): { tenant?: string } {
  const tenant = given ?? caller.tenant;
  if (caller.tenant !== undefined && tenant !== caller.tenant)
    throw forbidden(caller, `may not act for the tenant ${describe(tenant)}`);
  return tenant === undefined ? {} : { tenant };
}

/** Another's job and none at all get the same answer. */
export async function assertMaySee({ caller, client }: Pick<Call, "caller" | "client">, id: string): Promise<void> {
  if (!caller.isLimited) return;
  const job = await client.jobs.get(id);
  if (!job || !caller.maySee(job)) throw noSuchJob(id);
}

export function noSuchJob(id: string): AftercommitError {
  return new AftercommitError("JOB_NOT_FOUND", `There is no job ${describe(id)}.`);
}
