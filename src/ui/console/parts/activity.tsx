import type { JSX } from "preact";
import { useData, withQuery } from "../api.js";
import { capitalised, duration, number } from "../format.js";
import { place, withFilters } from "../place.js";
import { Await, Card, Empty } from "./basics.js";
import { Chart } from "./chart.js";
import { Tabs } from "./filters.js";

interface Data {
  step: number;
  spans: { at: string; done: number; dead: number; atLeast: boolean; wait?: { median: number; longest: number } }[];
}

const RANGES = { "10s": "5 minutes", "2m": "1 hour", "1h": "30 hours" };

export function Ranges(): JSX.Element {
  const { step = "10s" } = place.value.query;
  return (
    <Tabs
      label="Time range"
      tabs={Object.entries(RANGES).map(([one, text]) => [withFilters({ step: one }), one === step, text])}
    />
  );
}

/** Of one queue, or of all. */
export function Activity({ queue }: { queue?: string }): JSX.Element {
  const { step = "10s" } = place.value.query;
  const loaded = useData<Data>(withQuery("activity", { queue, step }), 5000);
  const chart = (title: string, draw: (data: Data, times: number[]) => JSX.Element): JSX.Element => (
    <Card
      title={title}
      actions={loaded.data?.spans.some((span) => span.atLeast) && <span class="note">Still counting</span>}
    >
      <Await for={loaded}>
        {(data) =>
          data.spans.some(({ done, dead }) => done + dead > 0) ? (
            draw(
              data,
              data.spans.map(({ at }) => (Date.parse(at) + data.step) / 1000),
            )
          ) : (
            <Empty title="Nothing to chart yet">
              The charts come from the finished jobs that are kept, and show a span once it is over.
            </Empty>
          )
        }
      </Await>
    </Card>
  );
  return (
    <div class="columns">
      {chart("Throughput, in jobs a minute", ({ step, spans }, times) => (
        <Chart
          label="Jobs a minute"
          times={times}
          format={number}
          series={(["done", "dead"] as const).map((kind) => ({
            kind,
            label: capitalised(kind),
            values: spans.map((span) => (span[kind] * 60_000) / step),
          }))}
        />
      ))}
      {chart(queue === undefined ? "Wait, in the slowest queue" : "Wait", ({ spans }, times) => (
        <Chart
          label="From due to started"
          times={times}
          format={duration}
          series={[
            { label: "Median", kind: "running", values: spans.map(({ wait }) => wait?.median ?? null) },
            { label: "Longest", kind: "blocked", values: spans.map(({ wait }) => wait?.longest ?? null) },
          ]}
        />
      ))}
    </div>
  );
}
