import { describe } from "../../../model/options.js";
import { defineQueue, type QueueOptions } from "../../../model/queue.js";
import { assertMayUse } from "../../../server/access/authorize.js";
import { type Actions, type AwsCall, done, pageOf } from "../action.js";
import { AwsError, invalid, refusal } from "../errors.js";
import { parseObject } from "../input.js";
import { isFifo, objectionToName, parseArn, toArn } from "../names.js";
import { withAttributes, withoutPermission, withoutTags, withPermission, withTags } from "../resources.js";
import { isSameValue } from "../rules.js";
import { followQueue } from "../sns/subscriptions.js";
import {
  change,
  findQueue,
  isQueueName,
  queueNamed,
  queueOf,
  type SqsQueue,
  type Stored,
  shelfOf,
  toUrl,
} from "./queues.js";
import { parseSettings, SETTABLE } from "./settings.js";

const A_MINUTE = 60_000;
const TOO_MANY_TAGS = "invalid";
const COUNTS = ["", "NotVisible", "Delayed"].map((end) => `ApproximateNumberOfMessages${end}`);
const READABLE = [...SETTABLE, ...COUNTS, "QueueArn", "CreatedTimestamp", "LastModifiedTimestamp", "All"];

const deletions = ({ client }: AwsCall) => client.shelf<true>("sqs-deleted", { ttl: A_MINUTE });
const edit = (how: (call: AwsCall, stored: Stored, name: string) => Stored) => async (call: AwsCall) => {
  const { name } = await queueOf(call, 0);
  return done(change(call, name, (stored) => how(call, stored, name)));
};

export const MANAGE: Actions = {
  // Many programs ask for their queue in this way, which needs no role if it is there.
  CreateQueue: { role: null, servesTenants: true, run: create },
  DeleteQueue: {
    role: "admin",
    async run(call) {
      const { name } = await queueOf(call, 0);
      await deletions(call).set(name, true);
      await call.client.queues.drop(name);
      return done(shelfOf(call).set(name, undefined));
    },
  },
  PurgeQueue: {
    role: "admin",
    async run(call) {
      const { name } = await queueOf(call, 0);
      await call.client.shelf<true>("sqs-purged", { ttl: A_MINUTE }).update(name, (isRecent) => {
        if (isRecent)
          throw new AwsError(
            "PurgeQueueInProgress",
            `Only one PurgeQueue operation on ${name} is allowed every 60 seconds.`,
          );
        return true;
      });
      await change(call, name, (stored) => ({ ...stored, purgedAt: Date.now() }));
      return done(call.client.jobs.delete({ queue: name, state: ["scheduled", "blocked", "ready", "running"] }));
    },
  },
  GetQueueUrl: {
    role: null,
    servesTenants: true,
    run: async (call) => ({
      QueueUrl: toUrl(call, (await queueNamed(call, call.input.required("QueueName"), 0)).name),
    }),
  },
  ListQueues: {
    role: null,
    servesTenants: true,
    async run(call) {
      const prefix = call.input.text("QueueNamePrefix") ?? "";
      const { urls, NextToken } = await listing(call, ({ name }) => name.startsWith(prefix));
      return { QueueUrls: urls.length > 0 ? urls : undefined, NextToken };
    },
  },
  ListDeadLetterSourceQueues: {
    role: "read",
    async run(call) {
      const { name } = await queueOf(call, 0);
      const { urls, NextToken } = await listing(call, ({ deadLetter }) => deadLetter === name);
      return { queueUrls: urls, NextToken };
    },
  },
  GetQueueAttributes: { role: null, servesTenants: true, run: getAttributes },
  SetQueueAttributes: {
    role: "admin",
    async run(call) {
      const { name } = await queueOf(call, 0);
      const settings = parseSettings(name, call.input.textMap("Attributes"));
      const policy = await redriveOf(call, name, new Map(settings).get("RedrivePolicy"));
      if (policy) await call.client.declare(defineQueue(name, policy));
      await change(call, name, (stored) => ({ ...withAttributes(stored, settings), modifiedAt: Date.now() }));
      return done(followQueue(call, name));
    },
  },
  TagQueue: { role: "admin", run: edit(({ input }, stored) => withTags(stored, input.textMap("Tags"), TOO_MANY_TAGS)) },
  UntagQueue: { role: "admin", run: edit(({ input }, stored) => withoutTags(stored, input.texts("TagKeys"))) },
  ListQueueTags: {
    role: "read",
    async run(call) {
      const { tags } = await queueOf(call, 0);
      return { Tags: Object.keys(tags).length > 0 ? tags : undefined };
    },
  },
  AddPermission: {
    role: "admin",
    run: edit(({ input, region }, stored, name) =>
      withPermission(stored, input, toArn("sqs", region, name), input.texts("AWSAccountIds"), input.texts("Actions")),
    ),
  },
  RemovePermission: { role: "admin", run: edit(({ input }, stored) => withoutPermission(stored, input)) },
};

async function create(call: AwsCall): Promise<object> {
  const { input, client, caller, site } = call;
  const [name, given] = [input.required("QueueName"), input.textMap("Attributes")];
  assertMayUse(caller, name);
  const existing = await findQueue(call, name);
  const objection = !existing && objectionToName(name, 80, "FifoQueue", given);
  if (objection) throw invalid(`A queue's ${objection}`);
  const settings = parseSettings(name, given);
  const assertAgrees = ({ attributes }: Stored): void => {
    const [differing] = settings.find(([key, value]) => !isSameValue(attributes[key], value)) ?? [];
    if (differing)
      throw new AwsError(
        "QueueNameExists",
        `A queue already exists with the same name and a different value for attribute ${differing}.`,
      );
  };
  if (existing) assertAgrees(existing);
  else {
    if (!caller.has("admin") || caller.tenant !== undefined)
      throw refusal("denied", "Only an admin may create a queue.");
    if (await deletions(call).get(name))
      throw new AwsError(
        "QueueDeletedRecently",
        "You must wait 60 seconds after deleting a queue before you can create another with the same name.",
      );
    const now = Date.now();
    const stored = withTags<Stored>(
      withAttributes({ attributes: {}, tags: {}, createdAt: now, modifiedAt: now }, settings),
      input.textMap("tags"),
      TOO_MANY_TAGS,
    );
    const redrive = await redriveOf(call, name, stored.attributes.RedrivePolicy ?? "");
    // The queue exists from its declaration on, and must have its attributes by then.
    await shelfOf(call).set(name, stored);
    await client.declare(defineQueue(name, { ...redrive, order: { dead: "skip" } }));
    await site.record({ user: caller.name, action: "CreateQueue", details: { queue: name } });
  }
  return { QueueUrl: toUrl(call, name) };
}

/** The engine's retries and dead letters do the work. Without a policy, a message comes back until it expires. */
async function redriveOf(call: AwsCall, source: string, text: string | undefined): Promise<QueueOptions | undefined> {
  if (!text) return text === undefined ? undefined : { retry: { attempts: Infinity }, deadLetter: null };
  const { deadLetterTargetArn, maxReceiveCount } = parseObject(text)!;
  const { name } = parseArn("sqs", String(deadLetterTargetArn))!;
  assertMayUse(call.caller, name);
  const target = await findQueue(call, name);
  const refuse = (reason: string): Error => invalid(`The RedrivePolicy is invalid: ${reason}.`);
  if (!target || name === source) throw refuse("the dead-letter target must be another queue that exists");
  if (target.isFifo !== isFifo(source)) throw refuse("the dead-letter queue must be of the same type as the source");
  if (!allows(target, source)) throw refuse("the dead-letter queue's RedriveAllowPolicy does not allow this source");
  return {
    retry: { attempts: Number(maxReceiveCount) },
    order: { dead: "skip" },
    deadLetter: name,
    deadLetterExpired: false,
    deadLetterOrdered: target.isFifo,
  };
}

/** The queue's own policy decides, however it was set. While the two agree, the text is as it was given. */
function redriveText({ region }: AwsCall, { attributes, info }: SqsQueue): string | undefined {
  const { deadLetter, retry } = info;
  if (deadLetter === undefined || retry.attempts === undefined) return undefined;
  const { deadLetterTargetArn, maxReceiveCount } = parseObject(attributes.RedrivePolicy ?? "") ?? {};
  return parseArn("sqs", String(deadLetterTargetArn))?.name === deadLetter && Number(maxReceiveCount) === retry.attempts
    ? attributes.RedrivePolicy
    : JSON.stringify({ deadLetterTargetArn: toArn("sqs", region, deadLetter), maxReceiveCount: retry.attempts });
}

function allows({ attributes }: SqsQueue, source: string): boolean {
  const { redrivePermission = "allowAll", sourceQueueArns = [] } =
    parseObject(attributes.RedriveAllowPolicy ?? "") ?? {};
  return (
    redrivePermission === "allowAll" ||
    (sourceQueueArns as string[]).some((arn) => parseArn("sqs", arn)?.name === source)
  );
}

async function listing(call: AwsCall, isChosen: (queue: { name: string; deadLetter: string | undefined }) => boolean) {
  const size = call.input.integer("MaxResults", 1, 1000);
  const queues = (await call.client.queues.list()).filter(
    (queue) => isQueueName(queue.name) && call.caller.mayUse(queue.name) && isChosen(queue),
  );
  const { page, NextToken } = pageOf(call.input, queues, ({ name }) => name, size ?? 1000);
  return { urls: page.map(({ name }) => toUrl(call, name)), NextToken: size === undefined ? undefined : NextToken };
}

async function getAttributes(call: AwsCall): Promise<object> {
  const queue = await queueOf(call, 0);
  const { name, attributes, createdAt = 0, modifiedAt = 0 } = queue;
  const wanted = call.input.texts("AttributeNames");
  const unknown = wanted.find((one) => !READABLE.includes(one));
  if (unknown !== undefined) throw new AwsError("InvalidAttributeName", `Unknown Attribute ${describe(unknown)}.`);
  const isWanted = (key: string): boolean => wanted.includes("All") || wanted.includes(key);
  const seconds = (ms: number): number => Math.floor(ms / 1000);
  const all = {
    ...attributes,
    RedrivePolicy: redriveText(call, queue),
    QueueArn: toArn("sqs", call.region, name),
    CreatedTimestamp: seconds(createdAt),
    LastModifiedTimestamp: seconds(modifiedAt),
    ...(COUNTS.some(isWanted) && call.caller.tenant === undefined && (await countsOf(call, name))),
  };
  const chosen = Object.entries(all).flatMap(([key, value]) =>
    value !== undefined && isWanted(key) ? [[key, String(value)]] : [],
  );
  return { Attributes: chosen.length > 0 ? Object.fromEntries(chosen) : undefined };
}

/** A queue that nobody consumes has no sweeps, and its due and lapsed jobs would be counted as hidden. */
async function countsOf({ client, site }: AwsCall, name: string): Promise<object> {
  await client.queues.sweep(name);
  const { counts: own } = await client.queues.summary(name);
  const isCut = [own.ready, own.blocked, own.running, own.scheduled].includes(1000);
  const { ready, blocked, running, scheduled } = isCut ? (await site.census.figures(name, 1000)).counts : own;
  return Object.fromEntries([ready + blocked, running, scheduled].map((count, at) => [COUNTS[at], count]));
}
