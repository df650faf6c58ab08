import type { JSX } from "preact";
import { path, useData } from "../api.js";
import { Await, Card, Empty, Page, Table } from "../parts/basics.js";
import { RemoveButton } from "../parts/buttons.js";
import { toQueue } from "../place.js";
import { useMay } from "../session.js";
import type { Topics as Data } from "../types.js";

export function Topics(): JSX.Element {
  const may = useMay();
  const publish = ({ name }: { name: string }): JSX.Element => (
    <a class="button" href={path`#/topics/${name}/publish`} aria-label={`Publish to ${name}`}>
      Publish
    </a>
  );
  const unsubscribe = ({ topic, queue }: Data["subscriptions"][number]): JSX.Element => (
    <RemoveButton
      target={path`topics/${topic}/subscriptions/${queue}`}
      name={`${queue} from ${topic}`}
      consequence="What is published from then on makes no job in that queue."
    />
  );
  return (
    <Page title="Topics">
      <Await for={useData<Data>("topics", 10_000)}>
        {({ topics, subscriptions }) => {
          const named: Data["topics"] = subscriptions.flatMap(({ topic }) =>
            topic.includes("*") ? [] : [{ name: topic }],
          );
          return (
            <>
              <div class="card">
                <Table
                  label="List of topics"
                  rows={[...new Map([...named, ...topics].map((topic) => [topic.name, topic])).values()]}
                  id={({ name }) => name}
                  empty={
                    <Empty title="There are no topics">One appears with its contract or its first subscription.</Empty>
                  }
                  columns={[
                    ["Topic", ({ name }) => <strong>{name}</strong>],
                    ["Description", ({ description }) => description, "wide"],
                    ["Contract", ({ schema }) => (schema ? "Yes" : "No")],
                    may("produce") && ["Actions", publish, "buttons"],
                  ]}
                />
              </div>
              <Card title="Subscriptions">
                <Table
                  label="List of subscriptions"
                  rows={subscriptions}
                  id={({ topic, queue }) => `${topic}\n${queue}`}
                  empty={<Empty title="No queue subscribes" />}
                  columns={[
                    ["Topic", ({ topic }) => topic],
                    ["Queue", ({ queue }) => <a href={toQueue(queue)}>{queue}</a>],
                    [
                      "Filter",
                      ({ filter, scope }) =>
                        filter === undefined ? undefined : <code>{`${scope}: ${JSON.stringify(filter)}`}</code>,
                      "wide",
                    ],
                    may("admin") && ["Actions", unsubscribe, "buttons"],
                  ]}
                />
              </Card>
            </>
          );
        }}
      </Await>
    </Page>
  );
}
