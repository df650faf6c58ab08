import type { JSX } from "preact";
import { path, useData } from "../api.js";
import { countOf, number } from "../format.js";
import { Await, Badge, type Column, Empty, Page, Table } from "../parts/basics.js";
import { PauseButton, RemoveButton } from "../parts/buttons.js";
import { toQueue } from "../place.js";
import { useMay } from "../session.js";

interface Destination extends Partial<Record<"filter" | "headers" | "payload" | "delay", unknown>> {
  queue?: string;
  namespace?: string;
  topic?: string;
  url?: string;
  scope?: string;
  functions?: string[];
}

interface Route {
  name: string;
  description?: string;
  from: string;
  to: Destination[];
  unroutable: string;
  looping: string;
  paused: boolean;
  servers: number;
  problem?: string;
  counts: Record<"routed" | "unroutable" | "looping", number>;
}

export function Routes(): JSX.Element {
  const mayAct = useMay()("admin");
  const setAside = (title: string, key: "unroutable" | "looping"): Column<Route> => [
    title,
    (route) => (route.counts[key] > 0 ? <a href={toQueue(route[key])}>{number(route.counts[key])}</a> : "0"),
    "number",
  ];
  return (
    <Page title="Routes">
      <div class="card">
        <Await for={useData<{ routes: Route[] }>("routes")}>
          {({ routes }) => (
            <Table
              label="List of routes"
              rows={routes}
              id={({ name }) => name}
              empty={<Empty title="There are no routes">Declare one in the configuration, or over REST.</Empty>}
              columns={[
                ["Route", (route) => <Title route={route} />, "wide"],
                [
                  "From",
                  ({ from }) => (from.includes("://") ? <code>{from}</code> : <a href={toQueue(from)}>{from}</a>),
                  "wide",
                ],
                ["To", ({ to }) => to.map((one, at) => <End key={String(at)} {...one} />), "wide"],
                ["Routed", ({ counts }) => number(counts.routed), "number"],
                setAside("Unroutable", "unroutable"),
                setAside("Looping", "looping"),
                mayAct && ["Actions", (route) => <Actions route={route} />, "buttons"],
              ]}
            />
          )}
        </Await>
      </div>
    </Page>
  );
}

function Title({ route: { name, description, paused, servers, problem } }: { route: Route }): JSX.Element {
  return (
    <>
      <strong>{name}</strong>{" "}
      <Badge kind={paused ? "blocked" : servers > 0 ? "running" : "dead"}>
        {paused ? "Paused" : servers > 0 ? `On ${countOf(servers, "server")}` : "No server runs it"}
      </Badge>
      {description && <div class="muted">{description}</div>}
      {problem && <div class="failure">{problem}</div>}
    </>
  );
}

function End({ queue, namespace, topic, url, functions = [], ...changes }: Destination): JSX.Element {
  const rules = [
    ...Object.entries(changes).map(([name, value]) => `${name}: ${JSON.stringify(value)}`),
    ...functions.map((name) => `${name}: a function`),
  ];
  const elsewhere = url ? <code>{url}</code> : topic ? `The topic ${topic}` : namespace && `${queue}, in ${namespace}`;
  return (
    <div class="end">
      {elsewhere || <a href={toQueue(queue!)}>{queue}</a>}
      {rules.map((rule) => (
        <code key={rule} class="rule muted">
          {rule}
        </code>
      ))}
    </div>
  );
}

function Actions({ route: { name, paused } }: { route: Route }): JSX.Element {
  const target = path`routes/${name}`;
  return (
    <>
      <PauseButton target={target} name={name} isPaused={paused} />
      <RemoveButton
        target={target}
        name={name}
        consequence="Messages stay in its source. A server that declares it will store it again when it starts."
      />
    </>
  );
}
