import type { ComponentChildren, JSX } from "preact";
import { path, send, useData } from "../api.js";
import { capitalised, duration, exactTime } from "../format.js";
import { Action } from "../parts/actions.js";
import { Await, Badge, Card, Facts, Json, Page, Time } from "../parts/basics.js";
import { WorkflowGraph } from "../parts/graph.js";
import { Runbook } from "../parts/runbook.js";
import { go, toJob, toJobs, toQueue } from "../place.js";
import { useMay } from "../session.js";
import type { Graph, Job } from "../types.js";

const isWaiting = ({ state }: Job): boolean => ["scheduled", "blocked", "ready"].includes(state);
const hasFailed = ({ state }: Job): boolean => state === "dead" || state === "cancelled";

export function JobPage({ id }: { id: string }): JSX.Element {
  const loaded = useData<Job>(path`jobs/${id}`, 2000);
  const { data } = loaded;
  const note = data && (
    <>
      <Badge kind={data.state} /> in <a href={toQueue(data.queue)}>{data.queue}</a>
    </>
  );
  return (
    <Page title={`Job ${id}`} note={note} actions={useMay()("admin") && data && <Actions job={data} />}>
      <Await for={loaded}>
        {(job) => (
          <>
            {isWaiting(job) && <Reasons id={id} />}
            <div class="columns lopsided">
              <div class="stack">
                <Workflow id={id} />
                <Attempts job={job} />
                <Values job={job} />
              </div>
              <div class="stack">
                <Timeline job={job} />
                <Details job={job} />
                {job.state === "dead" && <Runbook queue={job.queue} />}
              </div>
            </div>
          </>
        )}
      </Await>
    </Page>
  );
}

function Actions({ job }: { job: Job }): JSX.Element {
  const { id, state, queue } = job;
  const act = (word: string, done: string) => async (): Promise<string> => {
    const { count } = await send("POST", path`jobs/${id}/${word}`);
    return count > 0 ? `Job ${id} ${done}.` : `Job ${id} was not in a state for that, and is unchanged.`;
  };
  const remove = async (): Promise<string> => {
    await send("DELETE", path`jobs/${id}`);
    go(toJobs({ queue }));
    return `Job ${id} is deleted.`;
  };
  const isDelayed = state === "scheduled" || (state === "blocked" && Date.parse(job.runAt) > Date.now());
  return (
    <>
      <Action
        label="Delete"
        kind="danger"
        confirm={[`Delete job ${id}?`, "It is gone for good, with its payload and its errors."]}
        run={remove}
      />
      {(isWaiting(job) || state === "running") && (
        <Action
          label="Cancel job"
          confirm={[`Cancel job ${id}?`, "It stops or never starts. It can be retried later."]}
          run={act("cancel", "is cancelled")}
        />
      )}
      {job.blocksKey && (
        <Action label="Skip" of="and free its order key" run={act("skip", "no longer blocks its key")} />
      )}
      {isDelayed && <Action label="Run now" kind="primary" run={act("run-now", "is due now")} />}
      {hasFailed(job) && (
        <>
          <a class="button" href={`${toJob(id)}/edit`}>
            Edit and retry
          </a>
          <Action label="Retry" kind="primary" run={act("retry", "will run again")} />
        </>
      )}
    </>
  );
}

function Reasons({ id }: { id: string }): JSX.Element {
  type Reason = { message: string; head?: { id: string }; parent?: { id: string } };
  return (
    <Card title="Why it is waiting">
      <Await for={useData<{ reasons: Reason[] }>(path`jobs/${id}/why`, 5000)}>
        {({ reasons }) => (
          <ul class="reasons">
            {reasons.map(({ message, head, parent = head }, at) => (
              <li key={at}>
                {message} {parent && <a href={toJob(parent.id)}>Open job {parent.id}</a>}
              </li>
            ))}
          </ul>
        )}
      </Await>
    </Card>
  );
}

function Workflow({ id }: { id: string }): JSX.Element | null {
  const { data } = useData<Graph>(path`jobs/${id}/graph`, 5000);
  if (!data || data.edges.length === 0) return null;
  return (
    <Card title="Workflow" actions={!data.isWhole && <span class="note">The nearest {data.jobs.length} jobs</span>}>
      <WorkflowGraph graph={data} current={id} />
    </Card>
  );
}

function Attempts({ job: { errors } }: { job: Job }): JSX.Element | null {
  if (errors.length === 0) return null;
  return (
    <Card title="Failed attempts">
      {errors.toReversed().map(({ attempt, at, name, code, message, stack }, place) => (
        <details key={`${at} ${attempt}`} open={place === 0}>
          <summary>
            <span class="muted">
              Attempt {attempt}, <Time at={at} />
            </span>{" "}
            <span class="message">
              <strong>{code ? `${name} (${code})` : name}:</strong> {message}
            </span>
          </summary>
          <pre>{stack ?? "It has no stack trace."}</pre>
        </details>
      ))}
    </Card>
  );
}

function Values({ job: { payload, encoding, result, progress, steps } }: { job: Job }): JSX.Element {
  const values = [
    [encoding ? "Payload, bytes as base64" : "Payload", payload],
    ["Result", result],
    ["Progress", progress],
  ] as const;
  return (
    <>
      {values.map(
        ([title, value]) =>
          value !== undefined && (
            <Card key={title} title={title}>
              <Json value={value} />
            </Card>
          ),
      )}
      {steps.length > 0 && (
        <Card title="Steps">
          {steps.map(({ name, at, result }) => (
            <details key={name}>
              <summary>
                <strong>{name}</strong>{" "}
                <span class="muted">
                  <Time at={at} />
                </span>
              </summary>
              {result === undefined ? <pre>It has no result.</pre> : <Json value={result} />}
            </details>
          ))}
        </Card>
      )}
    </>
  );
}

function Timeline({ job }: { job: Job }): JSX.Element {
  const { createdAt, runAt, startedAt, finishedAt, expiresAt, errors, steps, state, attempt } = job;
  type Event = [at: string | undefined, text: string, kind: string];
  const all: Event[] = [
    [createdAt, "Enqueued", "scheduled"],
    [runAt === createdAt ? undefined : runAt, "Due", "ready"],
    [isWaiting(job) ? undefined : startedAt, `Attempt ${attempt} started`, "running"],
    ...steps.map(({ at, name }): Event => [at, `Step ${name}`, "done"]),
    ...errors.map(({ at, attempt }): Event => [at, `Attempt ${attempt} failed`, "dead"]),
    [isWaiting(job) ? expiresAt : undefined, "Expires", "blocked"],
  ];
  const events = all.filter(([at]) => at).sort(([a], [b]) => Date.parse(a!) - Date.parse(b!));
  if (finishedAt) events.push([finishedAt, capitalised(state), state]);
  return (
    <Card title="Timeline">
      <ol class="timeline">
        {events.map(([at, text, kind], place) => (
          <li key={place}>
            <i class={`swatch ${kind}`} />
            <span>{text}</span>
            <time class="muted" dateTime={at} title={exactTime(at!)}>
              {place === 0 ? exactTime(at!) : `+ ${duration(Math.max(0, Date.parse(at!) - Date.parse(createdAt)))}`}
            </time>
          </li>
        ))}
      </ol>
    </Card>
  );
}

/** The library's own headers read as words. */
function headerLabel(name: string): string {
  const own = /^aftercommit-(.+)/.exec(name)?.[1];
  return own ? capitalised(own.replaceAll("-", " ")) : `Header ${name}`;
}

function Details({ job }: { job: Job }): JSX.Element {
  const { queue, tenant, orderKey } = job;
  return (
    <Card title="Details">
      <Facts
        of={[
          ["Attempts", job.attempt],
          ["Priority", job.priority],
          ["Tenant", tenant && <a href={toJobs({ queue, tenant })}>{tenant}</a>],
          ["Order key", orderKey && <a href={toJobs({ queue, orderKey })}>{orderKey}</a>],
          ["Worker", job.worker],
          ...Object.entries(job.headers).map(([name, value]): [string, ComponentChildren] => [
            headerLabel(name),
            <code key={name}>{value}</code>,
          ]),
        ]}
      />
    </Card>
  );
}
