import type { JSX } from "preact";
import { path, useData, withQuery } from "../api.js";
import { capitalised } from "../format.js";
import { Await, Badge, Empty, Page, Table, Time } from "../parts/basics.js";
import { Field, Filters, Line, Pager, Tabs } from "../parts/filters.js";
import { countIn } from "../parts/queue-parts.js";
import { go, place, toJob, withFilters } from "../place.js";
import { type Job, type Queue, STATES, type State } from "../types.js";

export function Jobs(): JSX.Element {
  const find = (
    <Line button="Open" onSubmit={({ id = "" }) => id.trim() && go(toJob(id.trim()))}>
      <Field label="Job id" name="id" />
    </Line>
  );
  return (
    <Page title="Jobs" actions={find}>
      <Await for={useData<{ queues: Queue[] }>("queues")}>
        {({ queues }) => (queues.length > 0 ? <Search queues={queues} /> : <Empty title="There are no jobs yet" />)}
      </Await>
    </Page>
  );
}

function Search({ queues }: { queues: Queue[] }): JSX.Element {
  const { queue = queues[0]!.name, state, tenant, orderKey, payload, cursor } = place.value.query;
  const query = { state, tenant, orderKey, payload, cursor, brief: true };
  const loaded = useData<{ jobs: Job[]; cursor?: string }>(withQuery(path`queues/${queue}/jobs`, query), 5000);
  const counted = queues.filter(({ name, counts }) => name === queue && counts && !tenant && !orderKey && !payload);
  const tabOf = (one: State): JSX.Element => (
    <>
      {capitalised(one)} {counted.length > 0 && <span class="muted">{countIn(counted, one)}</span>}
    </>
  );
  return (
    <>
      <Filters>
        <Field label="Queue" name="queue" value={queue} choices={queues.map(({ name }) => name)} />
        <Field label="Tenant" name="tenant" value={tenant} />
        <Field label="Order key" name="orderKey" value={orderKey} />
        <Field label="Payload contains" name="payload" value={payload} example={'{"orderId": 7}'} />
      </Filters>
      <Tabs
        label="State"
        tabs={[
          [withFilters({ queue, state: undefined }), !state, "All"],
          ...STATES.map((one): [string, boolean, JSX.Element] => [
            withFilters({ queue, state: one }),
            one === state,
            tabOf(one),
          ]),
        ]}
      />
      <div class="card">
        <Await for={loaded}>
          {({ jobs, cursor }) => (
            <>
              <JobTable jobs={jobs} hasMore={cursor !== undefined} />
              <Pager cursor={cursor} />
            </>
          )}
        </Await>
      </div>
    </>
  );
}

function JobTable({ jobs, hasMore }: { jobs: Job[]; hasMore: boolean }): JSX.Element {
  const summary = ({ payload, errors: [error] }: Job): JSX.Element => (
    <>
      <code class="clipped">{String(payload)}</code>
      {error && <span class="clipped failure">{error.message}</span>}
    </>
  );
  return (
    <Table
      label="List of jobs"
      rows={jobs}
      id={({ id }) => id}
      empty={
        hasMore ? <Empty title="No match so far">The next page searches on.</Empty> : <Empty title="No job matches" />
      }
      columns={[
        [
          "Job",
          ({ id }) => (
            <a class="name" href={toJob(id)}>
              {id}
            </a>
          ),
        ],
        ["State", ({ state }) => <Badge kind={state} />],
        ["Payload", summary, "wide"],
        jobs.some((job) => job.tenant) && ["Tenant", ({ tenant }) => tenant],
        ["Attempts", ({ attempt }) => attempt, "number"],
        ["Due or ended", ({ runAt, finishedAt }) => <Time at={finishedAt ?? runAt} />, "number"],
      ]}
    />
  );
}
