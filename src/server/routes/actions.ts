import type { JobFilter } from "../../client/scan.js";
import { noSuchJob } from "../access/authorize.js";
import { Concealer } from "../conceal.js";
import { invalid } from "../input.js";
import { type Call, EVERYONE, type Route, route } from "../route.js";
import { FILTER } from "./listings.js";
import { decoded, type Encoded } from "./payloads.js";
import { ANY, COUNT, described, ENCODING, ID, listOf, MOST_AT_ONCE } from "./shapes.js";

const ACTING = { method: "POST", role: "admin", serves: EVERYONE, reply: COUNT } as const;

const KINDS = [
  { action: "retry", word: "retry", does: "Make ready again, if dead or cancelled," },
  { action: "runNow", word: "run-now", does: "End the delay of" },
  { action: "skip", word: "skip", does: "Free the order key that is blocked by" },
  { action: "cancel", word: "cancel", does: "Cancel" },
  { action: "delete", word: "delete", does: "Delete" },
] as const;

const EDIT = {
  payload: described(
    ANY,
    'In place of the stored one. A value that is "[redacted]" stays as it is stored, and "[redacted /list/1]" is the one from that item.',
  ),
  encoding: ENCODING,
};

export const ACTIONS: Route[] = KINDS.flatMap(({ action, word, does }) => [
  route<Partial<Encoded>>({
    ...ACTING,
    name: `${action}Job`,
    path: `/api/jobs/{id}/${word}`,
    summary: `${does} a job`,
    ...(action === "delete" && { method: "DELETE", path: "/api/jobs/{id}" }),
    ...(action === "retry" && { input: EDIT }),
    async handle(call) {
      const { client, params, input } = call;
      const count = await ("payload" in input
        ? client.jobs.retry(params.id, {
            payload: decoded(input as Encoded),
            secretsOf: async (job) => (await new Concealer(client).redact(job)).secrets,
          })
        : client.jobs[action](params.id));
      if (count === 0) await assertExists(call);
      return { count };
    },
  }),
  route<JobFilter & { ids?: string[] }>({
    ...ACTING,
    name: `${action}Jobs`,
    path: `/api/queues/{queue}/jobs/${word}`,
    summary: `${does} the jobs that match`,
    input: { ids: listOf(ID, { maxItems: MOST_AT_ONCE }), ...FILTER },
    async handle({ client, params, input }) {
      if (!input.ids && !input.state)
        throw invalid("Give ids or state. An empty request never means every job.", "state");
      return { count: await client.jobs[action]({ ...input, queue: params.queue }) };
    },
  }),
]);

async function assertExists({ client, params: { id } }: Call<unknown>): Promise<void> {
  if (!(await client.jobs.get(id))) throw noSuchJob(id);
}
