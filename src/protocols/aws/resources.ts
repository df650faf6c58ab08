// What queues and topics both have: tags, and a permission policy that is only stored.
import { describe } from "../../model/options.js";
import { AwsError, invalid } from "./errors.js";
import { type Input, parseObject } from "./input.js";
import { NOT_XML } from "./xml.js";

export interface Resource {
  attributes: Record<string, string>;
  tags: Record<string, string>;
}

const MOST_TAGS = 50;

export function withTags<Owner extends Resource>(owner: Owner, added: Map<string, string>, tooMany: string): Owner {
  for (const [key, value] of added) {
    if (key.length < 1 || key.length > 128 || value.length > 256 || /^aws:/i.test(key) || NOT_XML.test(key + value))
      throw invalid(`The tag ${describe(key)} is not allowed. A key has 1 to 128 characters, and a value up to 256.`);
  }
  const tags = { ...owner.tags, ...Object.fromEntries(added) };
  if (Object.keys(tags).length > MOST_TAGS) throw new AwsError(tooMany, `There can be ${MOST_TAGS} tags at most.`);
  return { ...owner, tags };
}

export function withoutTags<Owner extends Resource>(owner: Owner, keys: string[]): Owner {
  return { ...owner, tags: Object.fromEntries(Object.entries(owner.tags).filter(([key]) => !keys.includes(key))) };
}

/** Empty text removes an attribute. */
export function withAttributes<Owner extends Pick<Resource, "attributes">>(
  owner: Owner,
  changes: Iterable<[string, string]>,
): Owner {
  const all = Object.entries({ ...owner.attributes, ...Object.fromEntries(changes) });
  return { ...owner, attributes: Object.fromEntries(all.filter(([, value]) => value !== "")) };
}

function statementsOf({ attributes }: Resource): [policy: object, statements: { Sid?: unknown }[]] {
  const policy = parseObject(attributes.Policy ?? "") ?? { Version: "2008-10-17" };
  return [policy, [policy.Statement ?? []].flat().map(Object)];
}

export function withPermission<Owner extends Resource>(
  owner: Owner,
  input: Input,
  arn: string,
  accounts: string[],
  actions: string[],
): Owner {
  const [Sid, [policy, statements]] = [input.required("Label"), statementsOf(owner)];
  if (!/^[\w-]{1,80}$/.test(Sid) || statements.some((one) => one.Sid === Sid))
    throw invalid(`The Label ${describe(Sid)} is invalid, or exists already.`);
  if (accounts.length === 0 || actions.length === 0) throw invalid("A permission needs an account and an action.");
  const oneOrMany = (items: string[]): unknown => (items.length === 1 ? items[0] : items);
  const statement = {
    Sid,
    Effect: "Allow",
    Principal: { AWS: oneOrMany(accounts.map((account) => `arn:aws:iam::${account}:root`)) },
    Action: oneOrMany(actions.map((action) => `${arn.split(":")[2]!.toUpperCase()}:${action}`)),
    Resource: arn,
  };
  return withAttributes(owner, [["Policy", JSON.stringify({ ...policy, Statement: [...statements, statement] })]]);
}

export function withoutPermission<Owner extends Resource>(owner: Owner, input: Input): Owner {
  const [label, [policy, statements]] = [input.required("Label"), statementsOf(owner)];
  const Statement = statements.filter(({ Sid }) => Sid !== label);
  if (Statement.length === statements.length) throw invalid(`The policy has no Label ${describe(label)}.`);
  return withAttributes(owner, [["Policy", Statement.length === 0 ? "" : JSON.stringify({ ...policy, Statement })]]);
}
