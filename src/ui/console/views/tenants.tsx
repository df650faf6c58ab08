import type { JSX } from "preact";
import { path, send, useData } from "../api.js";
import { countOf, describeLimit } from "../format.js";
import { Action, useTask } from "../parts/actions.js";
import { Await, Badge, Empty, Page, Table } from "../parts/basics.js";
import { PauseButton } from "../parts/buttons.js";
import { Field, Line } from "../parts/filters.js";
import { toJobs } from "../place.js";
import { useMay } from "../session.js";
import type { Queue } from "../types.js";

const useQueues = () => useData<{ queues: Queue[] }>("queues", 10_000);
const ownOf = <Value,>(entries: Record<string, Value>, tenant: string): Value | undefined =>
  Object.hasOwn(entries, tenant) ? entries[tenant] : undefined;
const isPaused = ({ paused }: Queue, tenant: string): boolean => ownOf(paused.tenants, tenant) ?? paused.everyone;

export function Tenants(): JSX.Element {
  const mayAct = useMay()("admin");
  const queues = useQueues().data?.queues ?? [];
  const [, start] = useTask();
  const add = async (tenant: string, form: HTMLFormElement): Promise<string> => {
    await send("PUT", path`tenants/${tenant}`);
    form.reset();
    return `Added ${tenant}.`;
  };
  const adding = mayAct && (
    <Line button="Add" onSubmit={({ tenant }, form) => tenant && start(() => add(tenant, form))}>
      <Field label="New tenant" name="tenant" />
    </Line>
  );
  const namesOf = (some: Queue[]): string | undefined => some.map(({ name }) => name).join(", ") || undefined;
  const ruled = queues.flatMap(({ paused, tenants }) => Object.keys({ ...paused.tenants, ...tenants }));
  return (
    <Page
      title="Tenants"
      note="Those that schedules run for, and those with a pause or a limit of their own."
      actions={adding}
    >
      <div class="card">
        <Await for={useData<{ tenants: string[] }>("tenants", 10_000)}>
          {({ tenants }) => (
            <Table
              label="List of tenants"
              rows={[...new Set([...tenants, ...ruled])].sort()}
              id={(tenant) => tenant}
              empty={<Empty title="No tenant is listed">A job can name any tenant, listed or not.</Empty>}
              columns={[
                [
                  "Tenant",
                  (tenant) => (
                    <a class="name" href={path`#/tenants/${tenant}`}>
                      {tenant}
                    </a>
                  ),
                  "wide",
                ],
                ["In schedules", (tenant) => (tenants.includes(tenant) ? "Yes" : "No")],
                ["Paused in", (tenant) => namesOf(queues.filter(({ paused }) => ownOf(paused.tenants, tenant)))],
                ["Own limit in", (tenant) => namesOf(queues.filter((queue) => ownOf(queue.tenants, tenant)))],
                mayAct && ["Actions", (tenant) => <Remove tenant={tenant} />, "buttons"],
              ]}
            />
          )}
        </Await>
      </div>
    </Page>
  );
}

function Remove({ tenant }: { tenant: string }): JSX.Element {
  return (
    <Action
      label="Remove"
      of={tenant}
      kind="danger"
      confirm={[
        `Remove ${tenant}?`,
        "Its running jobs are stopped, and all its jobs in every queue are deleted for good.",
      ]}
      run={async () => `Removed ${tenant}, with ${countOf((await send("DELETE", path`tenants/${tenant}`)).count)}.`}
    />
  );
}

export function TenantPage({ tenant }: { tenant: string }): JSX.Element {
  const mayAct = useMay()("admin");
  const pause = (queue: Queue): JSX.Element => (
    <PauseButton
      target={path`queues/${queue.name}`}
      name={queue.name}
      tenant={tenant}
      isPaused={isPaused(queue, tenant)}
    />
  );
  return (
    <Page title={`Tenant ${tenant}`}>
      <div class="card">
        <Await for={useQueues()}>
          {({ queues }) => (
            <Table
              label="List of queues"
              rows={queues}
              id={({ name }) => name}
              empty={<Empty title="There are no queues yet" />}
              columns={[
                [
                  "Its jobs in",
                  ({ name }) => (
                    <a class="name" href={toJobs({ queue: name, tenant })}>
                      {name}
                    </a>
                  ),
                  "wide",
                ],
                ["Status", (queue) => (isPaused(queue, tenant) ? <Badge kind="blocked">Paused</Badge> : "Active")],
                [
                  "Limit",
                  ({ tenants, tenantLimit }) => describeLimit(ownOf(tenants, tenant) ?? tenantLimit) || undefined,
                ],
                mayAct && ["Actions", pause, "buttons"],
              ]}
            />
          )}
        </Await>
      </div>
    </Page>
  );
}
