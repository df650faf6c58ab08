import type { JSX } from "preact";
import { useData, withQuery } from "../api.js";
import { asText, exactTime } from "../format.js";
import { Await, Empty, Page, Table } from "../parts/basics.js";
import { Pager } from "../parts/filters.js";
import { place } from "../place.js";

interface Data {
  entries: { at: string; user: string; action: string; details: object }[];
  cursor?: string;
}

export function Audit(): JSX.Element {
  const describe = (details: object): string | undefined =>
    Object.entries(details)
      .map(([name, value]) => `${name}: ${asText(value)}`)
      .join(", ") || undefined;
  return (
    <Page title="Audit" note="What operators have done through a server, newest first.">
      <div class="card">
        <Await for={useData<Data>(withQuery("audit", { cursor: place.value.query.cursor }), 10_000)}>
          {({ entries, cursor }) => (
            <>
              <Table
                label="List of actions"
                rows={entries}
                id={(_, at) => at}
                empty={<Empty title="Nothing is recorded" />}
                columns={[
                  ["When", ({ at }) => exactTime(at)],
                  ["Who", ({ user }) => user],
                  ["Action", ({ action }) => <code>{action}</code>],
                  ["Details", ({ details }) => describe(details), "wide"],
                ]}
              />
              <Pager cursor={cursor} />
            </>
          )}
        </Await>
      </div>
    </Page>
  );
}
