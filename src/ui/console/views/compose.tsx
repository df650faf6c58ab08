// The three views that send a payload.
import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import type { Form } from "../../index.js";
import { path, send, useData } from "../api.js";
import { countOf } from "../format.js";
import { Submit } from "../parts/actions.js";
import { Await, Card, Page } from "../parts/basics.js";
import { SchemaForm } from "../parts/editors.js";
import { go, toJob, toQueue } from "../place.js";
import type { Job, Queue, Schema, Topics } from "../types.js";

const NAME = { type: "string", maxLength: 200 };
const OPTIONS = {
  type: "object",
  properties: {
    delay: { type: "string", pattern: "^\\d+(\\.\\d+)?(ms|s|m|h|d)$", examples: ["5m"] },
    priority: { type: "integer", description: "Higher runs first." },
    tenant: NAME,
    orderKey: { ...NAME, description: "Jobs that share it run one at a time." },
    headers: { type: "object", additionalProperties: { type: "string" } },
  },
};

interface Props {
  label: string;
  schema: Schema | undefined;
  /** The job that is edited, which keeps its options. */
  job?: Job;
  back: string;
  run(body: object): Promise<string>;
}

function Compose({ label, schema, job, back, run }: Props): JSX.Element {
  const [payload, options] = [useRef<Form>(null), useRef<Form>(null)];
  const submit = async (): Promise<string | undefined> => {
    if ([options, payload].map(({ current }) => current?.validate() ?? true).includes(false)) return undefined;
    return run({ ...(options.current?.value as object), payload: payload.current!.value, encoding: job?.encoding });
  };
  const form = (
    <SchemaForm
      form={payload}
      label="Payload"
      schema={job?.encoding ? { type: "string", description: "Bytes, as base64." } : schema}
      value={job?.payload}
    />
  );
  return (
    <Submit label={label} run={submit} onCancel={() => go(back)}>
      <div class="columns lopsided">
        <div class="card">{form}</div>
        {job ? (
          <Card title="Last error">
            <p class="message">{job.errors.at(-1)?.message ?? "It has none."}</p>
          </Card>
        ) : (
          <div class="card">
            <SchemaForm form={options} label="Options" schema={OPTIONS} />
          </div>
        )}
      </div>
    </Submit>
  );
}

export function Enqueue({ queue }: { queue: string }): JSX.Element {
  const run = async (body: object): Promise<string> => {
    const { id } = await send<{ id: string }>("POST", path`queues/${queue}/jobs`, body);
    go(toJob(id));
    return `Enqueued job ${id}.`;
  };
  return (
    <Page title={`Enqueue in ${queue}`}>
      <Await for={useData<Queue>(path`queues/${queue}`, Infinity)}>
        {({ schema }) => <Compose label="Enqueue" schema={schema} back={toQueue(queue)} run={run} />}
      </Await>
    </Page>
  );
}

export function Publish({ topic }: { topic: string }): JSX.Element {
  const run = async (body: object): Promise<string> => {
    const { jobs } = await send<{ jobs: unknown[] }>("POST", path`topics/${topic}/messages`, body);
    go("#/topics");
    return `Published, as ${countOf(jobs.length)}.`;
  };
  return (
    <Page title={`Publish to ${topic}`}>
      <Await for={useData<Topics>("topics", Infinity)}>
        {({ topics }) => (
          <Compose
            label="Publish"
            schema={topics.find(({ name }) => name === topic)?.schema}
            back="#/topics"
            run={run}
          />
        )}
      </Await>
    </Page>
  );
}

export function EditAndRetry({ id }: { id: string }): JSX.Element {
  const job = useData<Job>(path`jobs/${id}`, Infinity);
  const queue = useData<Queue>(job.data && path`queues/${job.data.queue}`, Infinity);
  const run = async (body: object): Promise<string> => {
    const { count } = await send("POST", path`jobs/${id}/retry`, body);
    if (count === 0) throw new Error("The job is no longer dead or cancelled, so nothing was changed.");
    go(toJob(id));
    return `Job ${id} will run again, with the new payload.`;
  };
  return (
    <Page title={`Edit and retry job ${id}`} note="It keeps its id, its errors and its place in a workflow.">
      <Await for={job}>
        {(job) => (
          <Await for={queue}>
            {({ schema }) => <Compose label="Retry" schema={schema} job={job} back={toJob(id)} run={run} />}
          </Await>
        )}
      </Await>
    </Page>
  );
}
