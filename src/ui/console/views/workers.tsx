import type { JSX } from "preact";
import { useData } from "../api.js";
import { number } from "../format.js";
import { Await, Empty, Page, Table, Time } from "../parts/basics.js";
import { toJob } from "../place.js";
import type { Worker } from "../types.js";

const JOBS_SHOWN = 5;

export function Workers(): JSX.Element {
  const held = ({ jobs }: Worker): JSX.Element | undefined =>
    jobs.length === 0 ? undefined : (
      <span class="links">
        {jobs.slice(0, JOBS_SHOWN).map((id) => (
          <a key={id} href={toJob(id)}>
            {id}
          </a>
        ))}
        {jobs.length > JOBS_SHOWN && <span class="muted">and {number(jobs.length - JOBS_SHOWN)} more</span>}
      </span>
    );
  return (
    <Page title="Workers" note="A worker that goes silent leaves this list after 30 seconds.">
      <div class="card">
        <Await for={useData<{ workers: Worker[] }>("workers")}>
          {({ workers }) => (
            <Table
              label="List of workers"
              rows={workers}
              id={({ id }) => id}
              empty={<Empty title="No worker is running">Consumers that call receive are not listed.</Empty>}
              columns={[
                [
                  "Queues",
                  ({ queues, except }) => (
                    <strong>{queues.join(", ") + (except.length > 0 ? `, except ${except.join(", ")}` : "")}</strong>
                  ),
                  "wide",
                ],
                [
                  "Process",
                  ({ application, instance, pid }) =>
                    `${application ? `${application} on ` : ""}${instance}, pid ${pid}`,
                ],
                ["Slots", ({ concurrency }) => number(concurrency), "number"],
                ["Jobs held", held],
                ["Started", ({ startedAt }) => <Time at={startedAt} />, "number"],
                ["Seen", ({ seenAt }) => <Time at={seenAt} />, "number"],
              ]}
            />
          )}
        </Await>
      </div>
    </Page>
  );
}
