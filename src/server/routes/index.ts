import type { Route } from "../route.js";
import { ACTIONS } from "./actions.js";
import { CACHES } from "./caches.js";
import { CHANGES } from "./changes.js";
import { CONSUME } from "./consume.js";
import { discoveryRoutes } from "./discovery.js";
import { FIGURES } from "./figures.js";
import { JOBS } from "./jobs.js";
import { LISTINGS } from "./listings.js";
import { PRODUCE } from "./produce.js";
import { QUEUES } from "./queues.js";
import { ROUTING } from "./routing.js";
import { SCHEDULES } from "./schedules.js";
import { STORE } from "./store.js";
import { TOPICS } from "./topics.js";

/** They are tried in this order, so the busiest come first. */
export const ROUTES: readonly Route[] = Object.entries({
  produce: PRODUCE,
  consume: CONSUME,
  jobs: [...JOBS, ...LISTINGS, ...ACTIONS],
  queues: QUEUES,
  topics: TOPICS,
  schedules: SCHEDULES,
  routes: ROUTING,
  caches: CACHES,
  changes: CHANGES,
  store: [...STORE, ...FIGURES],
  discovery: discoveryRoutes(() => ROUTES),
}).flatMap(([group, routes]) => routes.map((route) => ({ ...route, group })));
