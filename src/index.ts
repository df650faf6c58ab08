export { currentContext, withContext } from "./async/ambient.js";
export type { Activity, QueueSummary } from "./client/activity.js";
export type { Step } from "./client/atomic.js";
export type { AuditEntry } from "./client/audit.js";
export type { BatchOptions, Client, Health } from "./client/client.js";
export { type ConnectOptions, connect } from "./client/connect.js";
export type { ContractProblem } from "./client/contract-check.js";
export type { Contract } from "./client/contracts.js";
export type { Explanation, Reason } from "./client/explain.js";
export type { JobGraph } from "./client/graph.js";
export type { BatchProgress, JobPage, JobSelector, ListOptions } from "./client/jobs.js";
export type { ScheduleOptions } from "./client/new-schedule.js";
export type { Outboxed, OutboxOptions } from "./client/outbox.js";
export type { Plugin } from "./client/plugins.js";
export type { BulkJob, EnqueueOptions } from "./client/producer.js";
export type { BroadcastMessage, PublishResult } from "./client/publisher.js";
export type { BlockedKey, QueueInfo } from "./client/queues.js";
export type { Delivery, ReceiveOptions } from "./client/receiver.js";
export type { ScheduleInfo } from "./client/schedules.js";
export type { Shelf } from "./client/shelf.js";
export type { SubscribeOptions } from "./client/subscriptions.js";
export type { WorkerInfo } from "./client/workers.js";
export type { EnqueuedBatch, WorkflowJob } from "./client/workflows.js";
export type { ClientEvents } from "./engine/events.js";
export type { Subscription } from "./engine/subscriptions.js";
export type { Backoff } from "./model/backoff.js";
export type { Batch, BatchHandler, BatchJob } from "./model/batch.js";
export { AftercommitError, type ErrorCode, PermanentError } from "./model/errors.js";
export type { Filter } from "./model/filter.js";
export type { Draft } from "./model/hooks.js";
export type {
  AttemptError,
  EnqueueResult,
  Job,
  JobInfo,
  JobState,
  Page,
  Parent,
  Stats,
  Transaction,
  TransactionLike,
} from "./model/job.js";
export type { JobContext } from "./model/job-context.js";
export type { Limit } from "./model/limit.js";
export type { Logger } from "./model/logger.js";
export { defineQueue, type Queue, type QueueOptions } from "./model/queue.js";
export type { Duration } from "./model/time.js";
export { defineTopic, type Topic } from "./model/topic.js";
export type { Store } from "./store/store.js";
export type { Handler } from "./worker/attempt.js";
export type { StopReport } from "./worker/queue-worker.js";
export type { Worker, WorkOptions } from "./worker/worker.js";
