import type { JSX } from "preact";
import { useData } from "../api.js";
import { Activity, Ranges } from "../parts/activity.js";
import { Await, Card, Page } from "../parts/basics.js";
import { Figures, QueueTable } from "../parts/queue-parts.js";
import { useMay } from "../session.js";
import type { Queue } from "../types.js";

const SHOWN = 8;

export function Overview(): JSX.Element {
  const may = useMay();
  const loaded = useData<{ queues: Queue[] }>("queues");
  const byUrgency = (a: Queue, b: Queue): number => (b.oldestReadyAge ?? -1) - (a.oldestReadyAge ?? -1);
  return (
    <Page title="Overview" actions={<Ranges />}>
      {may("read", "store") && <Warnings />}
      <Await for={loaded}>
        {({ queues }) => {
          const urgent = new Set(queues.toSorted(byUrgency).slice(0, SHOWN));
          return (
            <>
              <Figures queues={queues} />
              <Activity />
              <Card title="Queues" actions={queues.length > SHOWN && <a href="#/queues">All {queues.length}</a>}>
                <QueueTable queues={queues.filter((queue) => urgent.has(queue))} isBrief />
              </Card>
            </>
          );
        }}
      </Await>
    </Page>
  );
}

function Warnings(): JSX.Element {
  const { data, error } = useData<{ findings: { check: string; status: string; message: string }[] }>("doctor", 30_000);
  // A server that is gone is told of below.
  const failure = error && error.status >= 500 ? [{ check: "doctor", status: "error", message: error.message }] : [];
  return (
    <>
      {[...failure, ...(data?.findings ?? [])]
        .filter(({ status }) => status !== "ok")
        .map(({ check, status, message }) => (
          <div key={check} class={`alert ${status}`}>
            <span>
              <strong>{check}:</strong> {message}
            </span>
          </div>
        ))}
    </>
  );
}
