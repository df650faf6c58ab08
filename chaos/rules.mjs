// What the actors declare, and the checker holds them to.
export const LEASE = 2000;
export const DELAY = 500;
export const MAX_LAG = 1000;
export const LIMIT = { concurrency: 3, rate: { max: 40, per: 1000 } };
export const TENANT_LIMIT = { concurrency: 2 };
export const TOKEN = "chaos";

const policy = { lease: LEASE, retry: { attempts: Infinity, backoff: 50 }, retention: { done: "20s" } };

/** Each job of these leaves one effect. */
export const WORKED = {
  plain: policy,
  batched: policy,
  ordered: policy,
  limited: { ...policy, limit: LIMIT },
  fair: { ...policy, fair: true, tenantLimit: TENANT_LIMIT },
  stepped: policy,
  handing: policy,
  left: policy,
  right: policy,
  ticks: policy,
};

/** A route empties the first, consumers of STOMP and AMQP the second, and an outbox the third. */
export const QUEUES = { ...WORKED, inbound: policy, outbound: policy, "outbox.ledger": policy };

/** Milliseconds that all processes of the machine share, and that no skew changes. */
export const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function seeded(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
}
