import { hasCode } from "../../../model/errors.js";
import { WAITING_STATES } from "../../../model/job.js";
import { MIN_LEASE } from "../../../model/policy.js";
import { tenantFor } from "../../../server/access/authorize.js";
import { type Action, type Actions, type AwsCall, eachEntry, entriesOf } from "../action.js";
import { AwsError, invalid, refusal } from "../errors.js";
import type { Input } from "../input.js";
import { keyOf } from "../names.js";
import { Attempt } from "./attempts.js";
import { type Handle, parseHandle } from "./handles.js";
import { toMessage } from "./messages.js";
import { queueOf, type SqsQueue } from "./queues.js";
import { MAX_VISIBILITY } from "./settings.js";

type Settle = (call: AwsCall, queue: SqsQueue, input: Input) => Promise<undefined>;

const CONSUMING = { role: "consume", servesTenants: true } as const;
const RETURNED = { error: "The consumer made the message visible again.", delay: 0 };

const single = (settle: Settle): Action => ({
  ...CONSUMING,
  run: async (call) => settle(call, await queueOf(call), call.input),
});

const batch = (settle: Settle): Action => ({
  ...CONSUMING,
  async run(call) {
    const queue = await queueOf(call);
    return eachEntry(call, entriesOf(call.input, "Entries"), (entry) => settle(call, queue, entry));
  },
});

export const RECEIVE: Actions = {
  ReceiveMessage: { ...CONSUMING, run: receive },
  DeleteMessage: single(remove),
  DeleteMessageBatch: batch(remove),
  ChangeMessageVisibility: single(changeVisibility),
  ChangeMessageVisibilityBatch: batch(changeVisibility),
};

async function receive(call: AwsCall): Promise<object> {
  const { client, site, caller, request, input } = call;
  const queue = await queueOf(call);
  const max = input.integer("MaxNumberOfMessages", 1, 10) ?? 1;
  const seconds = input.integer("WaitTimeSeconds", 0, 20) ?? Number(queue.attributes.ReceiveMessageWaitTimeSeconds);
  const visibility =
    input.integer("VisibilityTimeout", 0, MAX_VISIBILITY) ?? Number(queue.attributes.VisibilityTimeout);
  const wanted = {
    system: [...input.texts("AttributeNames"), ...input.texts("MessageSystemAttributeNames")],
    own: input.texts("MessageAttributeNames"),
  };
  const lease = Math.max(MIN_LEASE, visibility * 1000);
  const attemptId = queue.isFifo ? input.id("ReceiveRequestAttemptId") : undefined;
  const attempt = attemptId === undefined ? undefined : new Attempt(call, keyOf(queue.name, caller.name, attemptId));

  const poll = (wait: number, signal: AbortSignal) =>
    client.receive(queue.name, { max, lease, wait, signal, runs: queue.isFifo, ...tenantFor(caller, undefined) });
  const repeated = await attempt?.repeat(lease);
  const deliveries = repeated?.deliveries ?? (await site.polls.run(request, seconds * 1000, poll)) ?? [];
  const receivedAt = repeated?.receivedAt ?? Date.now();
  if (!repeated) await attempt?.remember(deliveries, receivedAt);
  const Messages = await Promise.all(
    deliveries.map((delivery) => toMessage(call, queue, delivery, receivedAt, wanted)),
  );
  if (visibility === 0)
    await Promise.all(deliveries.map(({ receipt }) => client.nack(receipt, RETURNED).catch(ignoreLost)));
  return { Messages: Messages.length > 0 ? Messages : undefined };
}

function ignoreLost(error: unknown): void {
  if (!hasCode(error, "LEASE_LOST")) throw error;
}

/** A handle can be made up, so a caller who is limited must be able to see its job. */
async function handleIn({ client, caller }: AwsCall, queue: SqsQueue, input: Input): Promise<Handle> {
  const handle = parseHandle(queue.name, input.required("ReceiptHandle"));
  const job = caller.isLimited ? await client.jobs.get(handle.jobId) : undefined;
  if (job && !caller.maySee(job)) throw refusal("denied", "The message is not one that this credential may use.");
  return handle;
}

async function remove(call: AwsCall, queue: SqsQueue, input: Input): Promise<undefined> {
  const { client } = call;
  const { receipt, jobId, attempt } = await handleIn(call, queue, input);
  try {
    await client.ack(receipt, undefined, { withinLease: queue.isFifo });
  } catch (error) {
    ignoreLost(error);
    const job = await client.jobs.get(jobId);
    if (!job || job.finishedAt) return;
    if (queue.isFifo) throw invalid("The receipt handle has expired.");
    // Its visibility has run out, and nobody has received it since.
    if (job.attempt === attempt) await client.jobs.cancel({ queue: queue.name, ids: [jobId], state: WAITING_STATES });
  }
}

async function changeVisibility(call: AwsCall, queue: SqsQueue, input: Input): Promise<undefined> {
  const { client } = call;
  const { receipt, jobId, attempt, receivedAt } = await handleIn(call, queue, input);
  const seconds = input.integer("VisibilityTimeout", 0, MAX_VISIBILITY);
  if (seconds === undefined) throw refusal("missing", "The request must contain the parameter VisibilityTimeout.");
  if (Math.floor((Date.now() - receivedAt) / 1000) + seconds > MAX_VISIBILITY)
    throw invalid(`The total VisibilityTimeout of a message must not be over ${MAX_VISIBILITY} seconds.`);
  try {
    await (seconds === 0 ? client.nack(receipt, RETURNED) : client.extend(receipt, seconds * 1000));
  } catch (error) {
    ignoreLost(error);
    const job = await client.jobs.get(jobId);
    if (!job || job.finishedAt)
      throw invalid("The message does not exist, or is not available for a change of its visibility timeout.");
    // Its visibility has run out, and nobody has received it since.
    if (!queue.isFifo && job.attempt === attempt && job.state !== "running") {
      if (seconds === 0) return void (await client.jobs.runNow(jobId));
      if ((await client.jobs.postpone(jobId, seconds * 1000)) > 0) return;
    }
    throw new AwsError("MessageNotInflight", "The message is not in flight under this receipt handle.");
  }
}
