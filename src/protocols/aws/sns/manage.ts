import { assertMayUse } from "../../../server/access/authorize.js";
import { type Actions, type AwsCall, done, pageOf } from "../action.js";
import { invalid, refusal } from "../errors.js";
import { Input } from "../input.js";
import { ACCOUNT, objectionToName, toArn } from "../names.js";
import {
  type Resource,
  withAttributes,
  withoutPermission,
  withoutTags,
  withPermission,
  withTags,
} from "../resources.js";
import { isSameValue } from "../rules.js";
import { effectivePolicy } from "./delivery-policy.js";
import { allSubscriptions, remove, save, shelfOf as subscriptionShelf } from "./subscriptions.js";
import { findTopic, NOTHING, parseTopicSettings, shelfOf, topicNameIn, topicNames, topicOf } from "./topics.js";

const TOO_MANY_TAGS = "TagLimitExceeded";

const edit =
  (parameter: string, how: (call: AwsCall, stored: Resource, name: string) => Resource) => async (call: AwsCall) => {
    const { name } = await topicOf(call, parameter);
    await shelfOf(call).update(name, (stored = NOTHING) => how(call, stored, name));
    return parameter === "ResourceArn" ? {} : undefined;
  };

function tagsIn(input: Input): Map<string, string> {
  const tags = input.list("Tags").map((tag) => new Input(tag, "A tag"));
  return new Map(tags.map((tag) => [tag.required("Key"), tag.text("Value") ?? ""]));
}

const subscriptionsOf = async (call: AwsCall, name: string) =>
  (await allSubscriptions(call, call.region)).filter(({ topic }) => topic === name);

export const MANAGE: Actions = {
  // Many programs ask for their topic in this way, which needs no role if it is there.
  CreateTopic: { role: null, servesTenants: true, run: create },
  DeleteTopic: {
    role: "admin",
    async run(call) {
      const name = topicNameIn(call, "TopicArn");
      if (!(await findTopic(call, name))) return;
      const stored = [...(await subscriptionShelf(call).list()).values()].filter(({ topic }) => topic === name);
      const all = [...stored, ...(await subscriptionsOf(call, name))];
      for (const { protocol, endpoint } of all) if (protocol === "sqs") assertMayUse(call.caller, endpoint);
      for (const subscription of all) await remove(call, subscription);
      return done(shelfOf(call).set(name, undefined));
    },
  },
  ListTopics: {
    role: null,
    servesTenants: true,
    async run(call) {
      const { page, NextToken } = pageOf(
        call.input,
        (await topicNames(call)).filter((name) => call.caller.mayUse(name)),
        String,
        100,
      );
      return { Topics: page.map((name) => ({ TopicArn: toArn("sns", call.region, name) })), NextToken };
    },
  },
  GetTopicAttributes: {
    role: "read",
    async run(call) {
      const { name, attributes } = await topicOf(call);
      const states = (await subscriptionsOf(call, name)).map(({ state }) => state);
      const pending = states.filter((state) => state === "pending").length;
      const { healthyRetryPolicy, throttlePolicy, requestPolicy } = effectivePolicy(attributes.DeliveryPolicy);
      const http = {
        defaultHealthyRetryPolicy: healthyRetryPolicy,
        defaultThrottlePolicy: throttlePolicy,
        defaultRequestPolicy: requestPolicy,
      };
      const Attributes = {
        DisplayName: "",
        Policy: '{"Version":"2008-10-17","Statement":[]}',
        ...attributes,
        TopicArn: toArn("sns", call.region, name),
        Owner: ACCOUNT,
        EffectiveDeliveryPolicy: JSON.stringify({ http }),
        SubscriptionsConfirmed: states.length - pending,
        SubscriptionsPending: pending,
        SubscriptionsDeleted: 0,
      };
      return { Attributes };
    },
  },
  SetTopicAttributes: {
    role: "admin",
    async run(call) {
      const [{ name }, attribute] = [await topicOf(call), call.input.required("AttributeName")];
      const settings = parseTopicSettings(name, new Map([[attribute, call.input.text("AttributeValue") ?? ""]]));
      await shelfOf(call).update(name, (stored = NOTHING) => withAttributes(stored, settings));
      if (attribute !== "DeliveryPolicy" && attribute !== "SignatureVersion") return;
      const affected = (await subscriptionsOf(call, name)).filter(
        ({ protocol, attributes }) => protocol !== "sqs" || attributes.RawMessageDelivery !== "true",
      );
      for (const subscription of affected) await save(call, subscription);
    },
  },
  TagResource: {
    role: "admin",
    run: edit("ResourceArn", ({ input }, stored) => withTags(stored, tagsIn(input), TOO_MANY_TAGS)),
  },
  UntagResource: {
    role: "admin",
    run: edit("ResourceArn", ({ input }, stored) => withoutTags(stored, input.texts("TagKeys"))),
  },
  ListTagsForResource: {
    role: "read",
    run: async (call) => ({
      Tags: Object.entries((await topicOf(call, "ResourceArn")).tags).map(([Key, Value]) => ({ Key, Value })),
    }),
  },
  AddPermission: {
    role: "admin",
    run: edit("TopicArn", ({ input, region }, stored, name) =>
      withPermission(stored, input, toArn("sns", region, name), input.texts("AWSAccountId"), input.texts("ActionName")),
    ),
  },
  RemovePermission: { role: "admin", run: edit("TopicArn", ({ input }, stored) => withoutPermission(stored, input)) },
};

async function create(call: AwsCall): Promise<object> {
  const { input, caller, site, region } = call;
  const [name, given] = [input.required("Name"), input.textMap("Attributes")];
  assertMayUse(caller, name);
  const existing = await findTopic(call, name);
  const objection = !existing && objectionToName(name, 200, "FifoTopic", given);
  if (objection) throw invalid(`Invalid parameter: a topic's ${objection}`);
  const [settings, tags] = [parseTopicSettings(name, given), tagsIn(input)];
  if (existing) {
    if (settings.some(([key, value]) => !isSameValue(existing.attributes[key], value)))
      throw invalid("Invalid parameter: Attributes Reason: Topic already exists with different attributes");
    if ([...tags].some(([key, value]) => existing.tags[key] !== value))
      throw invalid("Invalid parameter: Tags Reason: Topic already exists with different tags");
  } else {
    if (!caller.has("admin") || caller.tenant !== undefined)
      throw refusal("denied", "Only an admin may create a topic.");
    const stored = withTags(withAttributes(NOTHING, settings), tags, TOO_MANY_TAGS);
    await shelfOf(call).update(name, (first) => first ?? stored);
    await site.record({ user: caller.name, action: "CreateTopic", details: { topic: name } });
  }
  return { TopicArn: toArn("sns", region, name) };
}
