// The parts of the API's replies that the console reads. A time is ISO text.
export type Role = "read" | "produce" | "consume" | "admin";

export const STATES = ["ready", "running", "scheduled", "blocked", "done", "dead", "cancelled"] as const;
export type State = (typeof STATES)[number];
export type Schema = Record<string, unknown>;

export interface Caller {
  name: string;
  roles: Role[];
  namespaces: string[];
  queues?: string[];
  tenant?: string;
}

export interface Limit {
  concurrency?: number;
  rate?: { max: number; per: number };
}

export interface Pause {
  everyone: boolean;
  tenants: Record<string, boolean>;
}

export interface Queue {
  name: string;
  description?: string;
  schema?: Schema;
  paused: Pause;
  fair: boolean;
  limit: Limit;
  tenantLimit: Limit;
  tenants: Record<string, Limit>;
  counts?: Record<State, number>;
  atLeast?: State[];
  oldestReadyAge?: number;
}

export interface AttemptError {
  attempt: number;
  at: string;
  name: string;
  message: string;
  code?: string;
  stack?: string;
}

export interface Job {
  id: string;
  queue: string;
  state: State;
  payload: unknown;
  encoding?: "base64";
  result?: unknown;
  progress?: unknown;
  attempt: number;
  priority: number;
  blocksKey: boolean;
  tenant?: string;
  orderKey?: string;
  worker?: string;
  headers: Record<string, string>;
  errors: AttemptError[];
  steps: { name: string; at: string; result?: unknown }[];
  createdAt: string;
  runAt: string;
  startedAt?: string;
  finishedAt?: string;
  expiresAt?: string;
}

export interface Graph {
  jobs: { id: string; queue?: string; state: State | "deleted" }[];
  edges: { parent: string; child: string }[];
  isWhole: boolean;
}

export interface Topics {
  topics: { name: string; description?: string; schema?: Schema }[];
  subscriptions: { topic: string; queue: string; filter?: unknown; scope?: string }[];
}

export interface Worker {
  id: string;
  queues: string[];
  except: string[];
  concurrency: number;
  application?: string;
  instance: string;
  pid: number;
  startedAt: string;
  seenAt: string;
  jobs: string[];
}
