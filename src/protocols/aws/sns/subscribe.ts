import { randomUUID } from "node:crypto";
import { compileFilter } from "../../../model/filter.js";
import { isRecord } from "../../../model/options.js";
import { redact } from "../../../model/redact.js";
import { assertMayUse } from "../../../server/access/authorize.js";
import { type Actions, type AwsCall, done, pageOf } from "../action.js";
import { AwsError, invalid, refusal } from "../errors.js";
import { parseObject } from "../input.js";
import { ACCOUNT, isFifo, parseArn, toArn } from "../names.js";
import { withAttributes } from "../resources.js";
import { ANY_TEXT, FLAG, isSameValue, jsonOf, normalised, oneOf } from "../rules.js";
import { findQueue } from "../sqs/queues.js";
import { effectivePolicy, isValid } from "./delivery-policy.js";
import { allSubscriptions, arnOf, idOf, remove, type SnsSubscription, save } from "./subscriptions.js";
import { findTopic, refuseAttribute, topicNameIn, topicOf } from "./topics.js";
import { askToConfirm, subscriptionOfToken } from "./webhooks.js";

const RULES = {
  RawMessageDelivery: FLAG,
  FilterPolicy: jsonOf("a JSON object"),
  FilterPolicyScope: oneOf("MessageAttributes", "MessageBody"),
  DeliveryPolicy: jsonOf("a delivery policy of up to 100 retries in an hour", (value) =>
    isValid(effectivePolicy("", JSON.stringify(value))),
  ),
  RedrivePolicy: jsonOf(
    "JSON with a queue's deadLetterTargetArn",
    ({ deadLetterTargetArn: arn }) => typeof arn === "string" && parseArn("sqs", arn) !== undefined,
  ),
  SubscriptionRoleArn: ANY_TEXT,
};
const DEFAULTS: Record<string, string> = { RawMessageDelivery: "false", FilterPolicyScope: "MessageAttributes" };
const PAGE = 100;

export const SUBSCRIBE: Actions = {
  Subscribe: { role: "admin", run: subscribe },
  ConfirmSubscription: {
    role: null,
    takesToken: true,
    async run(call) {
      const subscription = await subscriptionOfToken(call, call.input.required("Token"));
      if (!subscription || subscription.topic !== topicNameIn(call, "TopicArn"))
        throw invalid("Invalid parameter: the Token is not valid, or has expired.");
      if (subscription.state !== "confirmed") await save(call, { ...subscription, state: "confirmed" });
      return { SubscriptionArn: arnOf(subscription) };
    },
  },
  Unsubscribe: { role: "admin", takesToken: true, run: unsubscribe },
  ListSubscriptions: { role: "read", run: (call) => listing(call, undefined) },
  ListSubscriptionsByTopic: { role: "read", run: async (call) => listing(call, (await topicOf(call)).name) },
  GetSubscriptionAttributes: {
    role: "read",
    async run(call) {
      const subscription = await subscriptionOf(call);
      const { attributes, protocol, state, topic } = subscription;
      const policy =
        protocol === "sqs"
          ? undefined
          : effectivePolicy((await findTopic(call, topic))?.attributes.DeliveryPolicy, attributes.DeliveryPolicy);
      const Attributes = {
        ...present(call, subscription),
        SubscriptionArn: arnOf(subscription, call.region),
        RawMessageDelivery: "false",
        ...attributes,
        FilterPolicyScope: attributes.FilterPolicy && (attributes.FilterPolicyScope ?? DEFAULTS.FilterPolicyScope),
        PendingConfirmation: state === "pending",
        ConfirmationWasAuthenticated: protocol === "sqs",
        EffectiveDeliveryPolicy: policy && JSON.stringify(policy),
      };
      return { Attributes };
    },
  },
  SetSubscriptionAttributes: {
    role: "admin",
    async run(call) {
      const given = new Map([[call.input.required("AttributeName"), call.input.text("AttributeValue") ?? ""]]);
      return done(save(call, await withChecked(call, await subscriptionOf(call), given)));
    },
  },
};

async function subscribe(call: AwsCall): Promise<object> {
  const { input, region } = call;
  const { name: topic } = await topicOf(call);
  const protocol = input.required("Protocol");
  if (protocol !== "sqs" && protocol !== "http" && protocol !== "https")
    throw invalid("Invalid parameter: Protocol must be sqs, http or https.");
  const endpoint = protocol === "sqs" ? await queueEndpoint(call, topic) : urlEndpoint(call, topic, protocol);
  const [id, given] = [idOf(topic, endpoint, protocol), input.textMap("Attributes")];
  const known = (await allSubscriptions(call, region)).find((one) => one.id === id);
  const fresh = {
    id,
    topic,
    region,
    protocol,
    endpoint,
    attributes: {},
    state: protocol === "sqs" ? "confirmed" : "pending",
    nonce: randomUUID(),
  } as const;
  const subscription = await withChecked(call, known ?? fresh, given);
  if (
    known &&
    [...given.keys()].some(
      (name) => !isSameValue(known.attributes[name] ?? DEFAULTS[name], subscription.attributes[name] ?? ""),
    )
  )
    throw invalid("Invalid parameter: Attributes Reason: Subscription already exists with different attributes");
  if (!known) await save(call, subscription);
  if (subscription.state === "pending") await askToConfirm(call, subscription, "SubscriptionConfirmation");
  const isShown = subscription.state === "confirmed" || /^true$/i.test(input.text("ReturnSubscriptionArn") ?? "");
  return { SubscriptionArn: isShown ? arnOf(subscription, region) : "pending confirmation" };
}

async function queueEndpoint(call: AwsCall, topic: string): Promise<string> {
  const name = await existingQueue(call, call.input.required("Endpoint"), "Endpoint");
  if (isFifo(name) && !isFifo(topic))
    throw invalid("Invalid parameter: a FIFO queue cannot subscribe to a standard topic.");
  return name;
}

async function existingQueue(call: AwsCall, arn: string, parameter: string): Promise<string> {
  const name = parseArn("sqs", arn)?.name;
  if (name !== undefined) assertMayUse(call.caller, name);
  if (name !== undefined && (await findQueue(call, name))) return name;
  throw invalid(`Invalid parameter: ${parameter} must be the ARN of a queue that exists.`);
}

function urlEndpoint({ input, guard }: AwsCall, topic: string, protocol: string): string {
  const text = input.required("Endpoint");
  const url = text.length <= 2048 && /^[!-~]+$/.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== `${protocol}:`)
    throw invalid("Invalid parameter: Endpoint must be a URL of the given Protocol.");
  if (isFifo(topic)) throw invalid("Invalid parameter: only queues can subscribe to a FIFO topic.");
  const objection = guard.objectionTo(url);
  if (objection) throw refusal("denied", objection);
  return text;
}

async function withChecked(
  call: AwsCall,
  earlier: SnsSubscription,
  given: Map<string, string>,
): Promise<SnsSubscription> {
  const subscription = withAttributes(earlier, normalised(given, RULES, refuseAttribute));
  const { FilterPolicy, FilterPolicyScope, RedrivePolicy } = subscription.attributes;
  if (FilterPolicy !== undefined) {
    const filter = parseObject(FilterPolicy)!;
    compileFilter(filter, FilterPolicyScope === "MessageBody" ? "payload" : "headers");
    const { keys, combinations } = sizeOf(filter, 1);
    if (new Set(keys).size > 5 || combinations > 150)
      throw invalid("Invalid parameter: a FilterPolicy has at most 5 keys and 150 combinations.");
  }
  if (given.get("RedrivePolicy"))
    await existingQueue(call, String(parseObject(RedrivePolicy!)!.deadLetterTargetArn), "deadLetterTargetArn");
  return subscription;
}

/** Keys multiply their lists' lengths, each by its depth, and the branches of `$or` add up. */
function sizeOf(filter: Record<string, unknown>, depth: number): { keys: string[]; combinations: number } {
  const parts = Object.entries(filter).map(([key, rule]) => {
    if (isRecord(rule)) return sizeOf(rule, depth + 1);
    if (key !== "$or") return { keys: [`${depth} ${key}`], combinations: (rule as unknown[]).length * depth };
    const branches = (rule as Record<string, unknown>[]).map((branch) => sizeOf(branch, depth));
    return {
      keys: branches.flatMap(({ keys }) => keys),
      combinations: branches.reduce((sum, one) => sum + one.combinations, 0),
    };
  });
  return {
    keys: parts.flatMap(({ keys }) => keys),
    combinations: parts.reduce((product, one) => product * one.combinations, 1),
  };
}

const isVisible = ({ caller }: AwsCall, { topic, protocol, endpoint }: SnsSubscription): boolean =>
  caller.mayUse(topic) && (protocol !== "sqs" || caller.mayUse(endpoint));

async function find(call: AwsCall): Promise<SnsSubscription | undefined> {
  const { name, id } = parseArn("sns", call.input.required("SubscriptionArn")) ?? {};
  if (id === undefined) throw invalid("Invalid parameter: SubscriptionArn must be the ARN of a subscription.");
  assertMayUse(call.caller, name!);
  const found = (await allSubscriptions(call, call.region)).find((one) => one.id === id && one.topic === name);
  if (found?.protocol === "sqs") assertMayUse(call.caller, found.endpoint);
  return found;
}

async function subscriptionOf(call: AwsCall): Promise<SnsSubscription> {
  return (await find(call)) ?? Promise.reject(new AwsError("NotFound", "Subscription does not exist"));
}

/** Whoever has a message can follow its link, so an endpoint is told, and can subscribe again. */
async function unsubscribe(call: AwsCall): Promise<undefined> {
  const { input, signer, isSigned } = call;
  const [nonce, seal] = input.text("Token")?.split(".") ?? [];
  if (!isSigned && !(await signer.isSealOf(seal, "unsubscribe", input.required("SubscriptionArn"), nonce)))
    throw refusal("denied", "Without a signature, it takes the UnsubscribeURL of a message.");
  const subscription = await find(call);
  if (!subscription || (!isSigned && subscription.nonce !== nonce)) return;
  if (isSigned || subscription.protocol === "sqs") return done(remove(call, subscription));
  await save(call, { ...subscription, state: "left" });
  await askToConfirm(call, subscription, "UnsubscribeConfirmation");
}

function present({ region }: AwsCall, subscription: SnsSubscription): object {
  const { topic, protocol, endpoint, state } = subscription;
  return {
    SubscriptionArn: state === "pending" ? "PendingConfirmation" : arnOf(subscription, region),
    Owner: ACCOUNT,
    Protocol: protocol,
    TopicArn: toArn("sns", region, topic),
    Endpoint:
      protocol === "sqs" ? toArn("sqs", region, endpoint) : new URL(endpoint).password ? redact(endpoint) : endpoint,
  };
}

async function listing(call: AwsCall, topic: string | undefined): Promise<object> {
  const chosen = (await allSubscriptions(call, call.region)).filter(
    (one) => (topic ?? one.topic) === one.topic && isVisible(call, one),
  );
  const { page, NextToken } = pageOf(call.input, chosen, ({ id }) => id, PAGE);
  return { Subscriptions: page.map((one) => present(call, one)), NextToken };
}
