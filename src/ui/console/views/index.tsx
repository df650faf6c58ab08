import type { JSX } from "preact";
import type { Reach } from "../session.js";
import type { Role } from "../types.js";
import { Audit } from "./audit.js";
import { Caches } from "./caches.js";
import { Changes } from "./changes.js";
import { EditAndRetry, Enqueue, Publish } from "./compose.js";
import { Failures } from "./failures.js";
import { JobPage } from "./job.js";
import { Jobs } from "./jobs.js";
import { Overview } from "./overview.js";
import { QueuePage, Queues } from "./queues.js";
import { Routes } from "./routes.js";
import { Schedules } from "./schedules.js";
import { TenantPage, Tenants } from "./tenants.js";
import { Topics } from "./topics.js";
import { Workers } from "./workers.js";

export interface Section {
  /** The first part of its addresses. */
  part: string;
  title: string;
  /** A path in a box of 24 by 24. */
  icon: string;
  role?: Role;
  reach?: Reach;
  draw(name: string | undefined, action: string | undefined): JSX.Element;
}

export const SECTIONS: Section[] = [
  { part: "", title: "Overview", reach: "queues", icon: "M3 13h4l3-8 4 14 3-6h4", draw: () => <Overview /> },
  {
    part: "queues",
    title: "Queues",
    icon: "M4 5h16v5H4zM4 14h16v5H4z",
    draw: (name, action) =>
      !name ? <Queues /> : action === "enqueue" ? <Enqueue queue={name} /> : <QueuePage name={name} />,
  },
  {
    part: "jobs",
    title: "Jobs",
    icon: "M9 6h11M9 12h11M9 18h11M4 6h1M4 12h1M4 18h1",
    draw: (id, action) => (!id ? <Jobs /> : action === "edit" ? <EditAndRetry id={id} /> : <JobPage id={id} />),
  },
  { part: "failures", title: "Failures", icon: "M12 4 3 20h18zM12 10v4M12 17v.1", draw: () => <Failures /> },
  {
    part: "schedules",
    title: "Schedules",
    reach: "queues",
    icon: "M12 3a9 9 0 1 0 .01 0zM12 7v5l3 2",
    draw: () => <Schedules />,
  },
  {
    part: "topics",
    title: "Topics",
    reach: "queues",
    icon: "M3 12h18M9 12c4 0 4-7 8-7h4M9 12c4 0 4 7 8 7h4",
    draw: (name) => (name ? <Publish topic={name} /> : <Topics />),
  },
  {
    part: "routes",
    title: "Routes",
    reach: "store",
    icon: "M3 7h4l10 10h4M3 17h4L17 7h4M18 4l3 3-3 3M18 14l3 3-3 3",
    draw: () => <Routes />,
  },
  {
    part: "workers",
    title: "Workers",
    reach: "store",
    icon: "M7 7h10v10H7zM10 3v4M14 3v4M10 17v4M14 17v4M3 10h4M3 14h4M17 10h4M17 14h4",
    draw: () => <Workers />,
  },
  {
    part: "tenants",
    title: "Tenants",
    reach: "store",
    icon: "M3 20h18M5 20V5h9v15M14 10h5v10M9 9h1M9 13h1",
    draw: (name) => (name ? <TenantPage tenant={name} /> : <Tenants />),
  },
  { part: "cache", title: "Cache", reach: "store", icon: "M13 3 5 14h6l-1 7 9-11h-6z", draw: () => <Caches /> },
  { part: "changes", title: "Changes", reach: "tenant", icon: "M4 8h15l-4-4M20 16H5l4 4", draw: () => <Changes /> },
  {
    part: "audit",
    title: "Audit",
    role: "admin",
    reach: "store",
    icon: "M12 3 5 6v6c0 4 3 7 7 9 4-2 7-5 7-9V6zM9 12l2 2 4-4",
    draw: () => <Audit />,
  },
];
