import { checkName } from "../../model/names.js";
import { checkChoice, checkOptions, invalidOption } from "../../model/options.js";
import { checkPattern, matches } from "../../model/patterns.js";

export const ROLES = ["read", "produce", "consume", "admin"] as const;
export type Role = (typeof ROLES)[number];

/** Who is calling, and what they may do. A limit that is left out is none. */
export interface Grant {
  /** For the audit record. */
  name: string;
  /** "admin" includes the others. */
  roles: readonly Role[];
  /** Names or patterns, of queues and of topics. */
  queues?: readonly string[];
  tenant?: string;
  namespaces?: readonly string[];
}

export interface Credential extends Grant {
  token: string;
  /** For SQS and SNS clients, whose secret key is then the token. */
  accessKeyId?: string;
}

const LIMITS = ["queues", "tenant", "namespaces"] as const;

export class Caller {
  readonly name: string;
  readonly roles: readonly Role[];
  readonly queues: readonly string[] | undefined;
  readonly tenant: string | undefined;
  readonly namespaces: readonly string[] | undefined;

  constructor(grant: Grant, field: string) {
    checkOptions(grant, ["name", "roles", ...LIMITS], field);
    // A tenant that a session happens to lack must not open every tenant's jobs.
    const unset = LIMITS.find((limit) => limit in grant && grant[limit] === undefined);
    if (unset) throw invalidOption(`${field}.${unset}`, "given a value, or left out for no limit", undefined);
    const { name, roles, queues, tenant, namespaces } = grant;
    const list = <Item>(items: unknown, key: string, check: (item: string, field: string) => Item): Item[] => {
      if (!Array.isArray(items)) throw invalidOption(`${field}.${key}`, "a list", items);
      return items.map((item, at) => check(item, `${field}.${key}[${at}]`));
    };
    this.name = checkName(name, `${field}.name`);
    this.roles = list(roles, "roles", (role, at) => checkChoice(role, at, ROLES));
    this.queues = queues === undefined ? undefined : list(queues, "queues", checkPattern);
    this.tenant = tenant === undefined ? undefined : checkName(tenant, `${field}.tenant`);
    this.namespaces = namespaces === undefined ? undefined : list(namespaces, "namespaces", checkName);
  }

  get isLimited(): boolean {
    return this.queues !== undefined || this.tenant !== undefined;
  }

  has(role: Role): boolean {
    return this.roles.includes(role) || this.roles.includes("admin");
  }

  mayEnter(namespace: string): boolean {
    return this.namespaces?.includes(namespace) ?? true;
  }

  /** For a pattern, it says whether all that the pattern can match is allowed. */
  mayUse(queueOrTopic: string): boolean {
    return this.queues?.some((pattern) => matches(pattern, queueOrTopic)) ?? true;
  }

  maySee({ queue, tenant }: { queue: string | undefined; tenant: string | undefined }): boolean {
    const isOwn = this.tenant === undefined || this.tenant === tenant;
    return isOwn && (queue === undefined ? this.queues === undefined : this.mayUse(queue));
  }
}
