import { JOB_STATES } from "../../model/job.js";
import { queueName } from "../../model/queue.js";
import { parseDuration } from "../../model/time.js";
import { assertMayUse } from "../access/authorize.js";
import { SPANS, type Span } from "../census.js";
import { Reply } from "../http/exchange.js";
import { type Call, route } from "../route.js";
import { fewAtOnce, visibleQueues } from "./queues.js";
import { BOOLEAN, described, INTEGER, listOf, NAME, NUMBER, record, TIME } from "./shapes.js";

const READING = { method: "GET", role: "read", serves: ["queues"] } as const;
const SCRAPE_PATIENCE = 2000;

const SPAN = record(
  { at: TIME, done: INTEGER, dead: INTEGER, atLeast: described(BOOLEAN, "The counts are not complete yet.") },
  { wait: described(record({ median: NUMBER, longest: NUMBER }), "In milliseconds. Of several queues, the highest.") },
);

export const FIGURES = [
  route<{ queue?: string; step?: string }>({
    ...READING,
    name: "getActivity",
    path: "/api/activity",
    summary: `Read throughput and waits in the last ${SPANS} spans, of one queue or of all`,
    input: { queue: NAME, step: described({ enum: ["10s", "2m", "1h"] }, 'Default "2m".') },
    reply: record({ step: INTEGER, spans: listOf(SPAN) }),
    async handle(call) {
      const { queue, step: given = "2m" } = call.input;
      if (queue !== undefined) assertMayUse(call.caller, queueName(queue));
      const step = parseDuration(given, "step");
      const names = queue === undefined ? (await visibleQueues(call)).map(({ name }) => name) : [queue];
      return { step, spans: together(await fewAtOnce(names, (name) => call.site.census.activity(name, step))) };
    },
  }),
  route({
    ...READING,
    name: "getMetrics",
    path: "/metrics",
    summary: "Read the figures in Prometheus's text format",
    reply: { type: "string" },
    handle: async (call) =>
      new Reply(200, { "content-type": "text/plain; version=0.0.4; charset=utf-8" }, await metrics(call)),
  }),
];

/** One queue may have been read a span later than another. Only the spans that all have are whole. */
function together(queues: Span[][]): Span[] {
  return (queues[0] ?? [])
    .map(({ at }) => queues.flatMap((spans) => spans.find((span) => +span.at === +at) ?? []))
    .filter((spans) => spans.length === queues.length)
    .map((spans) => {
      const sum = (field: "done" | "dead"): number => spans.reduce((total, span) => total + span[field], 0);
      const waits = spans.flatMap(({ wait }) => wait ?? []);
      const highest = (field: "median" | "longest"): number => Math.max(...waits.map((wait) => wait[field]));
      const wait = waits.length > 0 ? { median: highest("median"), longest: highest("longest") } : undefined;
      return {
        at: spans[0]!.at,
        done: sum("done"),
        dead: sum("dead"),
        wait,
        atLeast: spans.some((span) => span.atLeast),
      };
    });
}

type Sample = [labels: Record<string, string>, value: number];

async function metrics(call: Call<unknown>): Promise<string> {
  const { site, caller } = call;
  const until = performance.now() + SCRAPE_PATIENCE;
  const queues = await fewAtOnce(await visibleQueues(call), async ({ name: queue, paused }) => ({
    queue,
    paused,
    ...(await site.census.figures(queue, until - performance.now())),
  }));
  const requests = [...site.requests].map(([key, count]): Sample => {
    const [operation = "", status = ""] = key.split(" ");
    return [{ operation, status }, count];
  });
  return [
    family(
      "jobs",
      "Jobs that are stored, by state.",
      queues.flatMap(({ queue, counts }) => JOB_STATES.map((state): Sample => [{ queue, state }, counts[state]])),
    ),
    family(
      "oldest_ready_age_seconds",
      "How long the oldest ready job has been due.",
      queues.map(({ queue, oldestReadyAge = 0 }) => [{ queue }, oldestReadyAge / 1000]),
    ),
    family(
      "paused",
      "1 if the queue is paused for everyone.",
      queues.map(({ queue, paused }) => [{ queue }, +paused.everyone]),
    ),
    family("http_requests_total", "Requests that this server has let in.", caller.isLimited ? [] : requests),
    family(
      "http_open_polls",
      "Requests that wait for a job on this server.",
      caller.isLimited ? [] : [[{}, site.polls.size]],
    ),
  ].join("");
}

function family(suffix: string, help: string, samples: Sample[]): string {
  const name = `aftercommit_${suffix}`;
  const lines = samples.map(([labels, value]) => {
    // A name holds no line break.
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${text.replace(/["\\]/g, "\\$&")}"`);
    return `${name}${pairs.length > 0 ? `{${pairs}}` : ""} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${suffix.endsWith("_total") ? "counter" : "gauge"}\n${lines.join("")}`;
}
