import type { JSX } from "preact";
import { path, send, useData } from "../api.js";
import { countOf, duration } from "../format.js";
import { Action } from "../parts/actions.js";
import { Await, Empty, Page, Table, Time } from "../parts/basics.js";
import { PauseButton, RemoveButton } from "../parts/buttons.js";
import { PauseBadge } from "../parts/queue-parts.js";
import { toQueue } from "../place.js";
import { useMay } from "../session.js";
import type { Pause } from "../types.js";

interface Schedule {
  name: string;
  problem?: string;
  queue?: string;
  cron?: string;
  every?: number;
  timezone?: string;
  paused?: Pause;
  nextRun?: string;
  lastRun?: string;
  lastSuccess?: string;
  skipped?: { count: number; reason: string };
}

export function Schedules(): JSX.Element {
  const mayAct = useMay()("admin");
  const title = ({ name, paused, problem }: Schedule): JSX.Element => (
    <>
      <strong>{name}</strong> {paused && <PauseBadge paused={paused} />}
      {problem && <div class="failure">{problem}</div>}
    </>
  );
  return (
    <Page title="Schedules">
      <div class="card">
        <Await for={useData<{ schedules: Schedule[] }>("schedules")}>
          {({ schedules }) => (
            <Table
              label="List of schedules"
              rows={schedules}
              id={({ name }) => name}
              empty={
                <Empty title="There are no schedules">Declare one with client.schedule, or in the configuration.</Empty>
              }
              columns={[
                ["Schedule", title, "wide"],
                ["Queue", ({ queue }) => queue && <a href={toQueue(queue)}>{queue}</a>],
                [
                  "When",
                  ({ cron, every, timezone }) =>
                    cron ? (
                      <>
                        <code>{cron}</code> <span class="muted">{timezone}</span>
                      </>
                    ) : (
                      every && `Every ${duration(every)}`
                    ),
                ],
                ["Next", ({ nextRun }) => <Time at={nextRun} />],
                ["Last", ({ lastRun }) => <Time at={lastRun} />],
                ["Last success", ({ lastSuccess }) => <Time at={lastSuccess} />],
                ["Skipped", ({ skipped }) => skipped && `${skipped.count} (${skipped.reason})`],
                mayAct && ["Actions", (schedule) => <Actions schedule={schedule} />, "buttons"],
              ]}
            />
          )}
        </Await>
      </div>
    </Page>
  );
}

function Actions({ schedule: { name, paused } }: { schedule: Schedule }): JSX.Element {
  const target = path`schedules/${name}`;
  const runNow = async (): Promise<string> =>
    `Enqueued ${countOf((await send<{ ids: string[] }>("POST", `${target}/run-now`)).ids.length)}.`;
  return (
    <>
      {paused && (
        <Action
          label="Run now"
          of={name}
          confirm={[`Run ${name} now?`, "Its jobs are enqueued at once, beside its next slot."]}
          run={runNow}
        />
      )}
      {paused && <PauseButton target={target} name={name} isPaused={paused.everyone} />}
      <RemoveButton
        target={target}
        name={name}
        consequence="Its cursors go with it. A process that declares it will store it again when it starts."
      />
    </>
  );
}
