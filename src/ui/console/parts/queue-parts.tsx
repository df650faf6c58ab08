import type { JSX } from "preact";
import { path } from "../api.js";
import { capitalised, describeLimit, describePause, duration, number } from "../format.js";
import { toJobs, toQueue } from "../place.js";
import { useMay } from "../session.js";
import type { Pause, Queue, State } from "../types.js";
import { Badge, type Column, Empty, Table } from "./basics.js";
import { PauseButton } from "./buttons.js";

/** With a plus if there may be more. */
export function countIn(queues: Queue[], state: State): string {
  const total = queues.reduce((sum, { counts }) => sum + (counts?.[state] ?? 0), 0);
  return number(total) + (queues.some(({ atLeast }) => atLeast?.includes(state)) ? "+" : "");
}

export function PauseBadge({ paused }: { paused: Pause }): JSX.Element | null {
  const text = describePause(paused);
  return text ? <Badge kind="blocked">{text}</Badge> : null;
}

export function QueueTable({ queues, isBrief = false }: { queues: Queue[]; isBrief?: boolean }): JSX.Element {
  const may = useMay();
  const hasFigures = may("read", "queues");
  const counter = (state: State): Column<Queue> | false =>
    hasFigures && [
      capitalised(state),
      (queue) => (
        <a href={toJobs({ queue: queue.name, state })} class={queue.counts![state] === 0 ? "muted" : `count ${state}`}>
          {countIn([queue], state)}
        </a>
      ),
      "number",
    ];
  return (
    <Table
      label="List of queues"
      rows={queues}
      id={({ name }) => name}
      empty={<Empty title="There are no queues yet">A queue appears with its first job or its first worker.</Empty>}
      columns={[
        [
          "Queue",
          (queue) => (
            <>
              <a class="name" href={toQueue(queue.name)}>
                {queue.name}
              </a>{" "}
              <PauseBadge paused={queue.paused} />
            </>
          ),
          "wide",
        ],
        hasFigures && [
          "Oldest ready",
          ({ oldestReadyAge: age }) => (age === undefined ? undefined : duration(age)),
          "number",
        ],
        ...(["ready", "running", "scheduled", "blocked", "done", "dead"] as const).map(counter),
        !isBrief && ["Limit", ({ limit }) => describeLimit(limit) || undefined],
        !isBrief &&
          may("admin", "queues") && [
            "Actions",
            ({ name, paused }) => <PauseButton target={path`queues/${name}`} name={name} isPaused={paused.everyone} />,
            "buttons",
          ],
      ]}
    />
  );
}

/** The wait that the next job has had says more of a queue's health than its length does. */
export function Figures({ queues }: { queues: Queue[] }): JSX.Element {
  const [worst] = queues
    .filter((queue) => queue.oldestReadyAge !== undefined)
    .sort((a, b) => b.oldestReadyAge! - a.oldestReadyAge!);
  return (
    <div class="figures">
      <div class="card headline">
        <h2>Oldest ready job</h2>
        <strong>{worst ? duration(worst.oldestReadyAge!) : "None"}</strong>
        <span class="note">
          {worst ? (
            <>
              waits in <a href={toJobs({ queue: worst.name, state: "ready" })}>{worst.name}</a>
              {worst.paused.everyone && ", which is paused"}
            </>
          ) : (
            "Nothing waits for a worker."
          )}
        </span>
      </div>
      {(["ready", "running", "scheduled", "dead"] as const).map((state) => (
        <div class="card" key={state}>
          <h2>
            <i class={`swatch ${state}`} /> {capitalised(state)}
          </h2>
          <strong>{countIn(queues, state)}</strong>
          {state === "dead" && (
            <a href={queues.length === 1 ? path`#/failures?queue=${queues[0]!.name}` : "#/failures"}>See why</a>
          )}
        </div>
      ))}
    </div>
  );
}
