import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { path, read, send, useData, withQuery } from "../api.js";
import { countOf, number } from "../format.js";
import { Dialog } from "../parts/actions.js";
import { Alert, Await, Card, Empty, Page, Time } from "../parts/basics.js";
import { Field, Filters, Pager } from "../parts/filters.js";
import { Runbook } from "../parts/runbook.js";
import { place, toJob, toJobs, withFilters } from "../place.js";
import { useMay } from "../session.js";
import type { AttemptError, Queue } from "../types.js";

interface Group {
  key: string;
  error?: AttemptError;
  ids: string[];
}

interface Groups {
  groups: Group[];
  cursor?: string;
}

const QUEUES_SHOWN = 10;
const RETRIED_AT_ONCE = 5000;

const pageOf = (queue: string, cursor?: string): string => withQuery(path`queues/${queue}/failures`, { cursor });

export function Failures(): JSX.Element {
  const { queue: chosen } = place.value.query;
  return (
    <Page title="Failures" note="Dead jobs, grouped by their last error.">
      <Await for={useData<{ queues: Queue[] }>("queues", 5000)}>
        {({ queues }) => {
          const failing = queues.filter(({ counts }) => counts?.dead !== 0).map(({ name }) => name);
          if (failing.length === 0 && !chosen)
            return <Empty title="No job is dead">A job shows here once it has used up its attempts.</Empty>;
          const shown = chosen ? [chosen] : failing.slice(0, QUEUES_SHOWN);
          return (
            <>
              <Filters>
                <Field label="Queue" name="queue" value={chosen} choices={["", ...failing]} />
              </Filters>
              {shown.map((name) => (
                <div key={name} class="columns lopsided">
                  <OfQueue queue={name} />
                  <Runbook queue={name} />
                </div>
              ))}
              {!chosen && failing.length > shown.length && (
                <p class="note">{countOf(failing.length - shown.length, "more queue")} can be chosen above.</p>
              )}
            </>
          );
        }}
      </Await>
    </Page>
  );
}

function OfQueue({ queue }: { queue: string }): JSX.Element {
  const mayRetry = useMay()("admin");
  const { queue: chosen, cursor: from } = place.value.query;
  const [retried, setRetried] = useState<Group | undefined>(undefined);
  return (
    <Card title={queue} actions={<a href={toJobs({ queue, state: "dead" })}>All its dead jobs</a>}>
      <Await for={useData<Groups>(pageOf(queue, chosen && from), 10_000)}>
        {({ groups, cursor }) => (
          <>
            {groups.length === 0 && <Empty title={cursor ? "None on this page" : "None of its jobs is dead"} />}
            <ul class="groups">
              {groups
                .toSorted((a, b) => b.ids.length - a.ids.length)
                .map((group) => (
                  <li key={group.key}>
                    <strong class="size">{number(group.ids.length) + (cursor || from ? "+" : "")}</strong>
                    <div>
                      <div class="message">{textOf(group)}</div>
                      <span class="note">
                        Latest: <a href={toJob(group.ids[0]!)}>job {group.ids[0]}</a>, <Time at={group.error?.at} />
                      </span>
                    </div>
                    {mayRetry && (
                      <button
                        type="button"
                        aria-label={`Retry all with ${textOf(group)}`}
                        onClick={() => setRetried(group)}
                      >
                        Retry all
                      </button>
                    )}
                  </li>
                ))}
            </ul>
            {chosen ? <Pager cursor={cursor} /> : cursor && <a href={withFilters({ queue, cursor })}>Older failures</a>}
          </>
        )}
      </Await>
      {retried && <BulkRetry queue={queue} group={retried} onClose={() => setRetried(undefined)} />}
    </Card>
  );
}

const textOf = ({ error }: Group): string => (error ? `${error.name}: ${error.message}` : "No error is stored");

/** It collects the ids first, so it retries just the jobs that it has counted, and none that die meanwhile. */
function BulkRetry({ queue, group, onClose }: { queue: string; group: Group; onClose(): void }): JSX.Element {
  const [ids] = useState(new Set<string>());
  const [{ isCounted, error }, setProgress] = useState<{ isCounted?: boolean; error?: string }>({});
  useEffect(() => {
    const controller = new AbortController();
    const collect = async (): Promise<void> => {
      let cursor: string | undefined;
      do {
        const page = await read<Groups>(pageOf(queue, cursor), controller.signal);
        for (const id of page.groups.find(({ key }) => key === group.key)?.ids ?? []) ids.add(id);
        ({ cursor } = page);
        setProgress({ isCounted: cursor === undefined });
      } while (cursor !== undefined);
    };
    collect().catch(({ message }: Error) => setProgress({ error: message }));
    return () => controller.abort();
  }, []);
  const run = async (): Promise<string> => {
    // The oldest go first, as their order keys need.
    const ordered = [...ids].sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    let count = 0;
    for (let at = 0; at < ordered.length; at += RETRIED_AT_ONCE) {
      const some = ordered.slice(at, at + RETRIED_AT_ONCE);
      count += (await send("POST", path`queues/${queue}/jobs/retry`, { ids: some, state: ["dead"] })).count;
      // If a later request fails, these may have died again by the next try.
      for (const id of some) ids.delete(id);
    }
    return `${countOf(count)} will run again.`;
  };
  return (
    <Dialog
      title={`Retry in ${queue}`}
      label={isCounted ? `Retry ${countOf(ids.size)}` : "Retry"}
      isDisabled={!isCounted || ids.size === 0}
      run={run}
      onClose={onClose}
    >
      <p role="status">
        {isCounted
          ? `${countOf(ids.size, "dead job")} failed like this, apart from numbers and ids:`
          : `Counting: ${countOf(ids.size)} so far.`}
      </p>
      <pre>{textOf(group)}</pre>
      {error && <Alert>{error}</Alert>}
    </Dialog>
  );
}
