import type { ReceiveOptions } from "../../client/receiver.js";
import { encodeValue } from "../../model/codec.js";
import { PermanentError } from "../../model/errors.js";
import type { Duration } from "../../model/time.js";
import { EVERYONE, route } from "../route.js";
import { encoded } from "./payloads.js";
import { ANY, BOOLEAN, DELIVERY, DURATION, described, listOf, NAME, record, TEXT, upTo } from "./shapes.js";

const CONSUMING = { method: "POST", role: "consume", serves: EVERYONE } as const;

export const CONSUME = [
  route<Omit<ReceiveOptions, "signal">>({
    ...CONSUMING,
    name: "receive",
    path: "/api/queues/{queue}/receive",
    summary: "Take jobs under a lease, waiting up to a minute for the first",
    input: { max: upTo(1000), lease: DURATION, wait: DURATION, runs: BOOLEAN, tenant: NAME },
    reply: record({ jobs: listOf(DELIVERY) }),
    async handle({ client, site, request, params, input }) {
      const jobs = await site.polls.run(request, input.wait ?? 0, (wait, signal) =>
        client.receive(params.queue, { ...input, wait, signal }),
      );
      return { jobs: jobs?.map(encoded) ?? [] };
    },
  }),
  route<{ result?: unknown }>({
    ...CONSUMING,
    name: "ack",
    path: "/api/receipts/{receipt}/ack",
    summary: "Finish a job. It can be repeated",
    input: { result: ANY },
    handle({ client, params, input: { result } }) {
      // The library would finish the job without its result. This caller can be told, and send a smaller one.
      if (result !== undefined) encodeValue(result, "result", client.maxPayloadBytes);
      return client.ack(params.receipt, result);
    },
  }),
  route<{ error?: string; stack?: string; delay?: Duration; permanent?: boolean }>({
    ...CONSUMING,
    name: "nack",
    path: "/api/receipts/{receipt}/nack",
    summary: "Fail the attempt",
    input: {
      error: TEXT,
      stack: TEXT,
      delay: described(DURATION, "In place of the queue's backoff."),
      permanent: described(BOOLEAN, "The job becomes dead at once."),
    },
    handle({
      client,
      params,
      input: { error: message = "The consumer rejected the delivery.", stack, delay, permanent },
    }) {
      const error = Object.assign(new (permanent ? PermanentError : Error)(message), { stack });
      return client.nack(params.receipt, { error, delay });
    },
  }),
  route<{ lease?: Duration }>({
    ...CONSUMING,
    name: "extend",
    path: "/api/receipts/{receipt}/extend",
    summary: "Make the lease end this long from now",
    input: { lease: DURATION },
    handle: ({ client, params, input }) => client.extend(params.receipt, input.lease),
  }),
];
