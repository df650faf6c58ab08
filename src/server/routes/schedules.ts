import type { ScheduleOptions } from "../../client/new-schedule.js";
import type { ScheduleInfo } from "../../client/schedules.js";
import { encodeValue } from "../../model/codec.js";
import { AftercommitError } from "../../model/errors.js";
import { describe } from "../../model/options.js";
import { OVERLAPS } from "../../model/schedule.js";
import { withSecrets } from "../../model/secrets.js";
import { assertMayUse } from "../access/authorize.js";
import { Concealer } from "../conceal.js";
import { route } from "../route.js";
import { checkHeaders } from "./produce.js";
import { ANY, DURATION, described, ID, INTEGER, listOf, mapOf, NAME, PAUSE, record, TEXT, TIME } from "./shapes.js";

const READING = { method: "GET", role: "read", serves: ["queues"] } as const;
const OPERATING = { method: "POST", role: "admin", serves: ["queues"] } as const;
const PATH = "/api/schedules/{schedule}";
const TENANTS = { anyOf: [listOf(NAME), { const: "all" }] };

const SCHEDULE = record(
  { name: NAME },
  {
    problem: TEXT,
    queue: NAME,
    cron: TEXT,
    every: INTEGER,
    timezone: TEXT,
    payload: ANY,
    tenants: TENANTS,
    paused: PAUSE,
    nextRun: TIME,
    lastRun: TIME,
    lastSuccess: TIME,
    skipped: record({ count: INTEGER, lastAt: TIME, reason: TEXT }),
  },
);

type ForTenant = { tenant?: string };

export const SCHEDULES = [
  route({
    ...READING,
    name: "listSchedules",
    path: "/api/schedules",
    summary: "List the schedules",
    reply: record({ schedules: listOf(SCHEDULE) }),
    async handle({ client, caller }) {
      const concealer = new Concealer(client);
      const visible = (await client.schedules.list()).filter(({ queue }) =>
        caller.maySee({ queue, tenant: undefined }),
      );
      return { schedules: await Promise.all(visible.map((schedule) => conceal(concealer, schedule))) };
    },
  }),
  route({
    ...READING,
    name: "getSchedule",
    path: PATH,
    summary: "Read a schedule",
    reply: SCHEDULE,
    handle: async ({ client, params: { schedule } }) =>
      conceal(new Concealer(client), (await client.schedules.get(schedule)) ?? missing(schedule)),
  }),
  route<ScheduleOptions & { queue: string }>({
    ...OPERATING,
    name: "declareSchedule",
    method: "PUT",
    path: PATH,
    summary: "Store a schedule, which every consuming process helps to run",
    input: {
      queue: NAME,
      cron: TEXT,
      every: DURATION,
      timezone: TEXT,
      payload: ANY,
      priority: INTEGER,
      headers: mapOf(TEXT),
      jitter: DURATION,
      tenants: TENANTS,
      overlap: { enum: OVERLAPS },
      catchUp: { enum: ["skip", "latest", "all"] },
      maxCatchUp: INTEGER,
    },
    required: ["queue"],
    reply: SCHEDULE,
    async handle({ client, site, caller, params, input }) {
      assertMayUse(caller, input.queue);
      checkHeaders(input.headers);
      // It refuses a payload that was read with hidden values, which would be stored as their marks.
      if (input.payload !== undefined)
        withSecrets(JSON.parse(encodeValue(input.payload, "payload", Infinity)), undefined);
      const queue = await site.queue(input.queue);
      return conceal(new Concealer(client), await client.schedule(params.schedule, { ...input, queue }));
    },
  }),
  route({
    ...OPERATING,
    name: "removeSchedule",
    method: "DELETE",
    path: PATH,
    summary: "Remove a schedule",
    async handle({ client, params: { schedule } }) {
      if (!(await client.schedules.remove(schedule))) missing(schedule);
    },
  }),
  ...(["pause", "resume"] as const).map((action) =>
    route<ForTenant>({
      ...OPERATING,
      name: `${action}Schedule`,
      path: `${PATH}/${action}`,
      summary: `${action === "pause" ? "Pause" : "Resume"} a schedule, for everyone or for one tenant`,
      input: { tenant: NAME },
      handle: ({ client, params, input }) => client.schedules[action](params.schedule, input),
    }),
  ),
  route<ForTenant>({
    ...OPERATING,
    name: "runSchedule",
    path: `${PATH}/run-now`,
    summary: "Enqueue a schedule's jobs at once",
    input: { tenant: NAME },
    reply: record({ ids: listOf(ID) }),
    handle: async ({ client, params, input }) => ({ ids: await client.schedules.runNow(params.schedule, input) }),
  }),
  route<ForTenant>({
    ...READING,
    name: "getCursor",
    path: `${PATH}/cursor`,
    summary: "Read where a schedule's paging goes on",
    input: { tenant: NAME },
    reply: record({}, { cursor: ANY }),
    async handle({ client, params: { schedule }, input }) {
      if (!(await client.schedules.get(schedule))) missing(schedule);
      return { cursor: await client.schedules.cursor(schedule, input) };
    },
  }),
  route<ForTenant & { cursor?: unknown }>({
    ...OPERATING,
    name: "setCursor",
    method: "PUT",
    path: `${PATH}/cursor`,
    summary: "Set where a schedule's paging goes on",
    input: { cursor: described(ANY, "Left out, it starts again from the beginning."), tenant: NAME },
    handle: ({ client, params, input: { cursor, ...options } }) =>
      client.schedules.setCursor(params.schedule, cursor, options),
  }),
];

function missing(name: string): never {
  throw new AftercommitError("SCHEDULE_NOT_FOUND", `There is no schedule ${describe(name)}.`);
}

async function conceal(concealer: Concealer, schedule: ScheduleInfo): Promise<ScheduleInfo> {
  const { queue, payload } = schedule;
  if (queue === undefined) return schedule;
  return { ...schedule, payload: (await concealer.redact({ queue, headers: {}, payload })).payload };
}
