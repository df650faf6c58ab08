import { isRecord } from "../../../model/options.js";
import type { QueueOptions } from "../../../model/queue.js";
import { parseObject, toInteger } from "../input.js";

const DEFAULTS = {
  minDelayTarget: 20,
  maxDelayTarget: 20,
  numRetries: 3,
  numNoDelayRetries: 0,
  numMinDelayRetries: 0,
  numMaxDelayRetries: 0,
};
const LONGEST_TOTAL = 3600;

export interface DeliveryPolicy {
  healthyRetryPolicy: typeof DEFAULTS & { backoffFunction: string };
  throttlePolicy?: { maxReceivesPerSecond?: number };
  requestPolicy: { headerContentType: string };
}

const part = (value: unknown): Record<string, unknown> => (isRecord(value) ? value : {});

/** A subscription's own parts win over its topic's, unless that forbids it. */
export function effectivePolicy(ofTopic = "", ofSubscription = ""): DeliveryPolicy {
  const topic = part(parseObject(ofTopic)?.http);
  const own = topic.disableSubscriptionOverrides === true ? {} : part(parseObject(ofSubscription));
  return {
    healthyRetryPolicy: {
      ...DEFAULTS,
      backoffFunction: "linear",
      ...part(own.healthyRetryPolicy ?? topic.defaultHealthyRetryPolicy),
    },
    throttlePolicy: (own.throttlePolicy ??
      topic.defaultThrottlePolicy ??
      undefined) as DeliveryPolicy["throttlePolicy"],
    requestPolicy: {
      headerContentType: "text/plain; charset=UTF-8",
      ...part(own.requestPolicy ?? topic.defaultRequestPolicy),
    },
  };
}

/** In seconds: at once, at the shortest delay, rising, and at the longest. Undefined if the policy is invalid. */
function waitsOf({ healthyRetryPolicy: policy }: DeliveryPolicy): number[] | undefined {
  const [min, max, total, none, atMin, atMax] = Object.keys(DEFAULTS).map((name) =>
    toInteger(Reflect.get(policy, name)),
  ) as [number, number, number, number, number, number];
  const rising = total - none - atMin - atMax;
  if (!(min >= 1 && max >= min && total <= 100 && Math.min(none, atMin, atMax, rising) >= 0)) return undefined;
  const share = (at: number): number => (rising > 1 ? at / (rising - 1) : 0);
  const curves = new Map<string, (share: number) => number>([
    ["linear", (share) => min + (max - min) * share],
    ["arithmetic", (share) => min + (max - min) * share ** 2],
    ["geometric", (share) => min * (max / min) ** share],
    ["exponential", (share) => min * (max / min) ** share],
  ]);
  const curve = typeof policy.backoffFunction === "string" && curves.get(policy.backoffFunction.toLowerCase());
  if (!curve) return undefined;
  const times = (count: number, wait: (at: number) => number): number[] =>
    Array.from({ length: count }, (_, at) => wait(at));
  const waits = [
    ...times(none, () => 0),
    ...times(atMin, () => min),
    ...times(rising, (at) => curve(share(at))),
    ...times(atMax, () => max),
  ];
  return waits.reduce((sum, wait) => sum + wait, 0) <= LONGEST_TOTAL ? waits : undefined;
}

export function isValid(policy: DeliveryPolicy): boolean {
  const rate = toInteger(policy.throttlePolicy?.maxReceivesPerSecond ?? 1);
  return (
    waitsOf(policy) !== undefined &&
    rate >= 1 &&
    rate <= 1e6 &&
    typeof policy.requestPolicy.headerContentType === "string" &&
    /^[\w/+.;= -]{1,100}$/.test(policy.requestPolicy.headerContentType)
  );
}

export function toQueueOptions(policy: DeliveryPolicy): QueueOptions {
  const [waits, max] = [waitsOf(policy)!, policy.throttlePolicy?.maxReceivesPerSecond];
  return {
    retry: {
      attempts: waits.length + 1,
      backoff: waits.length > 0 ? waits.map((seconds) => Math.round(seconds * 1000)) : 0,
    },
    limit: max ? { rate: { max: Number(max), per: "1s" } } : {},
  };
}
