import type { JSX } from "preact";
import { path, send, useData } from "../api.js";
import { duration, number } from "../format.js";
import { Action, useTask } from "../parts/actions.js";
import { Await, Card, Empty, Facts, Page } from "../parts/basics.js";
import { Field, Line, type Values } from "../parts/filters.js";
import { useMay } from "../session.js";

type Counter = "hits" | "staleHits" | "misses" | "loads" | "failedLoads" | "sets" | "invalidations" | "errors";

interface Cache {
  name: string;
  stats?: Record<Counter | "hitRate", number> & { latency: Record<string, { p50: number; p99: number } | undefined> };
}

const COUNTERS: Record<Counter, string> = {
  hits: "Hits",
  staleHits: "Stale hits",
  misses: "Misses",
  loads: "Loads",
  failedLoads: "Failed loads",
  sets: "Sets",
  invalidations: "Invalidations",
  errors: "Errors",
};

export function Caches(): JSX.Element {
  return (
    <Page title="Cache">
      <Await for={useData<{ caches: Cache[] }>("caches", 5000)}>
        {({ caches }) =>
          caches.length === 0 ? (
            <Empty title="No cache is known">
              A cache appears once it is opened on this store. On Redis it needs storeStats.
            </Empty>
          ) : (
            caches.map((cache) => <CacheCard key={cache.name} cache={cache} />)
          )
        }
      </Await>
    </Page>
  );
}

function CacheCard({ cache: { name, stats } }: { cache: Cache }): JSX.Element {
  const mayAct = useMay()("admin");
  const [, start] = useTask();
  const invalidate = async ({ tag, tenant }: Values, form: HTMLFormElement): Promise<string> => {
    await send("POST", path`caches/${name}/invalidate`, { tags: [tag], tenant: tenant || undefined });
    form.reset();
    return `The entries with the tag ${tag} are invalid now.`;
  };
  const clear = mayAct && (
    <Action
      label="Clear"
      of={name}
      kind="danger"
      confirm={[`Clear ${name}?`, "Every entry of every tenant has to be loaded again."]}
      run={() => send("POST", path`caches/${name}/clear`).then(() => `Cleared ${name}.`)}
    />
  );
  return (
    <Card title={name} actions={clear}>
      <div class="stack">
        {stats ? (
          <div class="columns">
            <div class="headline">
              <span class="note">Hit rate</span>
              <strong>{number(stats.hitRate * 100)}%</strong>
              <meter value={stats.hitRate} aria-label={`Hit rate of ${name}`} />
            </div>
            <Facts of={Object.entries(COUNTERS).map(([counter, text]) => [text, number(stats[counter as Counter])])} />
            <Facts
              of={Object.entries(stats.latency).map(([kind, time]) => [
                `Time of a ${kind}`,
                time && `${duration(time.p50)}, p99 ${duration(time.p99)}`,
              ])}
            />
          </div>
        ) : (
          <Empty title="It stores no statistics">Open it with storeStats to see them here.</Empty>
        )}
        {mayAct && (
          <Line button="Invalidate" onSubmit={(values, form) => values.tag && start(() => invalidate(values, form))}>
            <Field label="Tag" name="tag" example="product:7" />
            <Field label="Tenant" name="tenant" example="All tenants" />
          </Line>
        )}
      </div>
    </Card>
  );
}
