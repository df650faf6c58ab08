import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import type { Form } from "../../index.js";
import { path, send } from "../api.js";
import { describeLimit } from "../format.js";
import { useMay } from "../session.js";
import type { Queue } from "../types.js";
import { Action, Dialog } from "./actions.js";
import { Card, Facts } from "./basics.js";
import { SchemaForm } from "./editors.js";

const LIMIT = {
  type: "object",
  properties: {
    concurrency: { title: "Jobs at once", type: "integer", minimum: 1 },
    rate: {
      type: "object",
      properties: {
        max: { title: "Jobs", type: "integer", minimum: 1 },
        per: { title: "Per milliseconds", type: "integer", minimum: 1, default: 1000 },
      },
      required: ["max", "per"],
    },
  },
};

const LIMITS = {
  type: "object",
  properties: {
    limit: { ...LIMIT, title: "Whole queue", description: "Over all workers. An empty field is no limit." },
    tenantLimit: { ...LIMIT, title: "Each tenant" },
    tenants: { title: "Single tenants", type: "object", additionalProperties: LIMIT },
  },
  required: ["limit", "tenantLimit", "tenants"],
};

type LimitValues = Pick<Queue, "limit" | "tenantLimit" | "tenants">;

export function Limits({ queue }: { queue: Queue }): JSX.Element {
  const { name, limit, tenantLimit, tenants, fair } = queue;
  const [start, setStart] = useState<LimitValues | undefined>(undefined);
  const form = useRef<Form>(null);
  const change = (changes: object, tenantNames: string[], own: object = {}): Promise<unknown> =>
    send("PATCH", path`queues/${name}/limits`, {
      ...changes,
      tenants: { ...Object.fromEntries(tenantNames.map((one) => [one, null])), ...own },
    });
  const save = async (): Promise<string | undefined> => {
    if (!form.current!.validate()) return undefined;
    const { tenants: own, ...whole } = form.current!.value as LimitValues;
    // A limit that is sent overrides the definition's from then on, so one that is unchanged is left out.
    const isChanged = ([key, value]: [string, unknown]): boolean =>
      JSON.stringify(value) !== JSON.stringify(Reflect.get(start!, key));
    await change(Object.fromEntries(Object.entries(whole).filter(isChanged)), Object.keys(start!.tenants), own);
    return "The limits are saved.";
  };
  const actions = useMay()("admin", "queues") && (
    <>
      <Action
        label="Reset"
        of="the limits"
        confirm={["Reset the limits?", "Those of the queue's definition will apply again."]}
        run={() => change({ limit: null, tenantLimit: null }, Object.keys(tenants)).then(() => "The limits are reset.")}
      />
      <button type="button" aria-label="Edit the limits" onClick={() => setStart({ limit, tenantLimit, tenants })}>
        Edit
      </button>
    </>
  );
  return (
    <Card title="Limits" actions={actions}>
      <Facts
        of={[
          ["Whole queue", describeLimit(limit) || "None"],
          ["Each tenant", describeLimit(tenantLimit) || "None"],
          ...Object.entries(tenants).map(([tenant, own]): [string, string] => [
            `Tenant ${tenant}`,
            describeLimit(own) || "None",
          ]),
          ["Order", fair ? "Tenants in turn" : "By priority, then by age"],
        ]}
      />
      {start && (
        <Dialog title={`Limits of ${name}`} label="Save" run={save} onClose={() => setStart(undefined)}>
          <SchemaForm form={form} label="Limits" schema={LIMITS} value={start} />
        </Dialog>
      )}
    </Card>
  );
}
