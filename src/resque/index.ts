export type { ResqueFailure } from "./failure.js";
export { openResque, type Resque, type ResqueOptions } from "./resque.js";
export type { ResqueHandler, ResqueJob, ResqueWorker, ResqueWorkOptions } from "./worker.js";
