import type { JSX } from "preact";
import { path, send, useData, withQuery } from "../api.js";
import { countOf, number } from "../format.js";
import { Action } from "../parts/actions.js";
import { Activity, Ranges } from "../parts/activity.js";
import { Await, Badge, Card, Empty, Page, Table } from "../parts/basics.js";
import { PauseButton } from "../parts/buttons.js";
import { Pager } from "../parts/filters.js";
import { Limits } from "../parts/limits.js";
import { Figures, PauseBadge, QueueTable } from "../parts/queue-parts.js";
import { Runbook } from "../parts/runbook.js";
import { go, place, toJob, toJobs, toQueue } from "../place.js";
import { useMay } from "../session.js";
import type { Queue } from "../types.js";

export function Queues(): JSX.Element {
  return (
    <Page title="Queues">
      <div class="card">
        <Await for={useData<{ queues: Queue[] }>("queues")}>{({ queues }) => <QueueTable queues={queues} />}</Await>
      </div>
    </Page>
  );
}

export function QueuePage({ name }: { name: string }): JSX.Element {
  const may = useMay();
  const target = path`queues/${name}`;
  const loaded = useData<Queue>(target);
  const { data } = loaded;
  const actions = data && (
    <>
      <a class="button" href={toJobs({ queue: name })}>
        Jobs
      </a>
      {may("admin", "queues") && <PauseButton target={target} name={name} isPaused={data.paused.everyone} />}
      {may("produce") && (
        <a class="button primary" href={`${toQueue(name)}/enqueue`}>
          Enqueue
        </a>
      )}
    </>
  );
  const note = data && (
    <>
      <PauseBadge paused={data.paused} /> {data.description}
    </>
  );
  return (
    <Page title={name} note={note} actions={actions}>
      <Await for={loaded}>
        {(queue) => (
          <>
            {queue.counts && (
              <>
                <Figures queues={[queue]} />
                <Ranges />
                <Activity queue={name} />
              </>
            )}
            <div class="columns">
              <Limits queue={queue} />
              <Runbook queue={name} />
            </div>
            {queue.counts && <BlockedKeys queue={name} />}
            {may("admin", "queues") && <Removal name={name} />}
          </>
        )}
      </Await>
    </Page>
  );
}

interface Keys {
  keys: { key: string; head: { id: string; state: string }; blocked: number }[];
  cursor?: string;
}

function BlockedKeys({ queue }: { queue: string }): JSX.Element | null {
  const { cursor } = place.value.query;
  const { data } = useData<Keys>(withQuery(path`queues/${queue}/keys`, { limit: 20, cursor }), 10_000);
  if (!data || (data.keys.length === 0 && !data.cursor && !cursor)) return null;
  return (
    <Card title="Blocked order keys">
      <Table
        label="List of blocked order keys"
        rows={data.keys}
        id={({ key }) => key}
        empty={<Empty title="None of the keys on this page holds up a job" />}
        columns={[
          ["Key", ({ key }) => <a href={toJobs({ queue, state: "blocked", orderKey: key })}>{key}</a>, "wide"],
          ["Held by", ({ head }) => <a href={toJob(head.id)}>Job {head.id}</a>],
          ["Which is", ({ head }) => <Badge kind={head.state} />],
          ["Waiting", ({ blocked }) => number(blocked), "number"],
        ]}
      />
      <Pager cursor={data.cursor} />
    </Card>
  );
}

function Removal({ name }: { name: string }): JSX.Element {
  const drop = async (): Promise<string> => {
    const { count } = await send("DELETE", path`queues/${name}`);
    go("#/queues");
    return `Dropped ${name}, with ${countOf(count)}.`;
  };
  return (
    <div class="actions">
      <Action
        label="Purge"
        kind="danger"
        confirm={[`Purge ${name}?`, "Every job that is scheduled, blocked or ready is deleted for good."]}
        run={async () => `Deleted ${countOf((await send("POST", path`queues/${name}/purge`)).count)}.`}
      />
      <Action
        label="Drop"
        kind="danger"
        confirm={[`Drop ${name}?`, "All its jobs, its limits, its subscriptions and its runbook are deleted for good."]}
        run={drop}
      />
    </div>
  );
}
