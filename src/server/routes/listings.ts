// Each request looks at a bounded number of jobs. So a page may be short or empty, and still have a cursor.
import { contains, type JobFilter } from "../../client/scan.js";
import type { AttemptError, JobInfo } from "../../model/job.js";
import { Concealer } from "../conceal.js";
import { type Call, EVERYONE, route } from "../route.js";
import { encoded } from "./payloads.js";
import {
  ANY,
  BOOLEAN,
  CURSOR,
  described,
  ERROR,
  ID,
  INTEGER,
  JOB,
  listOf,
  NAME,
  record,
  STATE,
  TEXT,
  upTo,
} from "./shapes.js";

const LOOK_AT = 2000;
const MOST_READS = 10;
const FAILURES_A_PAGE = 250;
const PREVIEW = 200;

export const FILTER = {
  state: described(listOf(STATE, { minItems: 1, type: ["array", "string"] }), "One state, or a list."),
  tenant: NAME,
  orderKey: NAME,
  payload: described(ANY, "An object matches the payloads that contain its fields."),
};

interface Search extends JobFilter {
  limit?: number;
  cursor?: string;
  brief?: boolean;
}

export const LISTINGS = [
  route<Search>({
    name: "listJobs",
    method: "GET",
    path: "/api/queues/{queue}/jobs",
    summary: "List jobs by state: waiting ones in the order they will run, and finished ones newest first",
    role: "read",
    serves: EVERYONE,
    input: {
      ...FILTER,
      limit: upTo(1000),
      cursor: CURSOR,
      brief: described(BOOLEAN, "Gives the start of each payload's JSON, the last error, and no result or steps."),
    },
    reply: record({ jobs: listOf(JOB) }, { cursor: CURSOR }),
    async handle(call) {
      const { jobs, cursor } = await search(call);
      return { jobs: jobs.map(encoded).map((job) => (call.input.brief ? toBrief(job) : job)), cursor };
    },
  }),
  route<{ tenant?: string; cursor?: string }>({
    name: "listFailures",
    method: "GET",
    path: "/api/queues/{queue}/failures",
    summary: `Group the next ${FAILURES_A_PAGE} dead jobs by their last error, newest first`,
    role: "read",
    serves: EVERYONE,
    input: { tenant: NAME, cursor: CURSOR },
    reply: record(
      {
        groups: listOf(record({ key: described(TEXT, "The same on every page."), ids: listOf(ID) }, { error: ERROR })),
      },
      { cursor: CURSOR },
    ),
    async handle({ client, params, input }) {
      const page = await client.jobs.list(params.queue, {
        ...input,
        state: "dead",
        limit: FAILURES_A_PAGE,
        lookAt: LOOK_AT,
      });
      const groups = new Map<string, { key: string; error: AttemptError | undefined; ids: string[] }>();
      for (const { id, errors } of await new Concealer(client).jobs(page.jobs)) {
        const [error, key] = [errors.at(-1), kindOf(errors.at(-1))];
        if (!groups.has(key)) groups.set(key, { key, error, ids: [] });
        groups.get(key)!.ids.push(id);
      }
      return { groups: [...groups.values()], cursor: page.cursor };
    },
  }),
  route<{ limit?: number; cursor?: string }>({
    name: "listBlockedKeys",
    method: "GET",
    path: "/api/queues/{queue}/keys",
    summary: "List the order keys that hold up a job",
    role: "read",
    serves: ["queues"],
    input: { limit: upTo(1000), cursor: CURSOR },
    reply: record(
      { keys: listOf(record({ key: TEXT, head: record({ id: ID, state: STATE }), blocked: INTEGER })) },
      { cursor: CURSOR },
    ),
    handle: ({ client, params, input }) => client.queues.blockedKeys(params.queue, { ...input, lookAt: 500 }),
  }),
];

/** A payload is matched as it is shown. Matching the stored one would let a reader guess its hidden fields. */
async function search({
  client,
  params,
  input,
}: Call<Search>): Promise<{ jobs: JobInfo[]; cursor: string | undefined }> {
  const { payload, brief: _, limit = 50, ...filter } = input;
  const concealer = new Concealer(client);
  const reads = payload === undefined ? 1 : MOST_READS;
  const jobs: JobInfo[] = [];
  let { cursor } = input;
  for (let read = 0; read < reads && jobs.length < limit; read++) {
    const page = await client.jobs.list(params.queue, {
      ...filter,
      cursor,
      limit: limit - jobs.length,
      lookAt: LOOK_AT / reads,
    });
    jobs.push(
      ...(await concealer.jobs(page.jobs)).filter((job) => payload === undefined || contains(job.payload, payload)),
    );
    ({ cursor } = page);
    if (cursor === undefined) break;
  }
  return { jobs, cursor };
}

function toBrief(job: JobInfo): JobInfo {
  const errors = job.errors.slice(-1).map(({ stack: _, ...error }) => error);
  const payload = JSON.stringify(job.payload).slice(0, PREVIEW);
  return { ...job, payload, errors, steps: [], headers: {}, result: undefined, progress: undefined };
}

/** Ids, amounts and addresses differ between failures of one kind. A number of three digits may be a status, and stays. */
function kindOf(error: AttemptError | undefined): string {
  if (!error) return "";
  const line = error.message.split("\n", 1)[0]!.slice(0, 300);
  const general = (word: string, at: number): string => {
    const isStatus = /^[1-5]\d\d$/.test(word) && /(status|code|http|with)\W{0,3}$/i.test(line.slice(0, at));
    return /[\d@]/.test(word) && !isStatus ? "#" : word;
  };
  return `${error.name}: ${line.replace(/\w+(?:[.@+-]\w+)*/g, general)}`;
}
