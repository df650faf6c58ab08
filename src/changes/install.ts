import { hash } from "node:crypto";
import type { Row } from "../model/job.js";
import type { Steps } from "../store/sql-access.js";
import type { TableName, Trigger } from "./dialect.js";
import type { Plan } from "./plan.js";
import type { Site } from "./site.js";
import { databaseTime, type Tracked, updateTracked } from "./tracked.js";
import { buildTriggers, longestValue } from "./triggers.js";

export async function install(site: Site, plans: Plan[]): Promise<void> {
  const room = await site.dialect.room(site.sql);
  for (const plan of plans) {
    const { table, key, declaration } = plan;
    const longest = longestValue(room, plan.columns);
    const hadTriggers = await replaceTriggers(site, table, buildTriggers(site, plan, longest));
    const now = await databaseTime(site);
    let exposed: string[] = [];
    await updateTracked(site, table.name, (stored): Tracked => {
      const unbroken = hadTriggers && stored?.isActive ? stored : undefined;
      const columns = plan.columns.map((column) => {
        const isMasked = declaration.mask.includes(column.name);
        const before = unbroken?.columns.find(({ name }) => name === column.name);
        const label = new Map(declaration.labels).get(column.name);
        const target = plan.references.find((one) => one.column === column)?.target;
        return { ...column, since: before?.isMasked === isMasked ? before.since : now, isMasked, label, target };
      });
      const { name, alias, sql } = table;
      const since = unbroken?.since ?? now;
      const earlier = [...(stored?.former ?? []), ...(stored?.columns ?? []).map((column) => column.name)];
      const former = earlier.filter((one) => !columns.some((column) => column.name === one));
      const { label, mask, exclude } = declaration;
      exposed = stored?.hidden.filter((one) => columns.some((column) => column.name === one && !column.isMasked)) ?? [];
      return {
        name,
        alias,
        sql,
        isActive: true,
        since,
        key,
        label,
        columns,
        former,
        hidden: [...mask, ...exclude],
        longest,
      };
    });
    if (exposed.length > 0) {
      site.engine.logger.warn(
        `This declaration of ${table.name} no longer masks or excludes ${exposed.join(", ")}, so the values are now recorded. If that is a mistake, repeat mask and exclude: a declaration replaces the one before.`,
      );
    }
    for (const { columns } of table.foreignKeys.filter(({ bypassesTriggers }) => bypassesTriggers)) {
      site.engine.logger.warn(
        `MySQL runs no trigger for what the foreign key ${table.name} (${columns.join(", ")}) does by itself, so those changes are not recorded. Delete or update such rows with a statement of their own.`,
      );
    }
  }
}

export async function uninstall(site: Site, tracked: Tracked): Promise<void> {
  await updateTracked(site, tracked.name, (stored) => ({ ...stored!, isActive: false }));
  await replaceTriggers(site, tracked, []);
}

/** A trigger is named by a hash of its text. So an unchanged declaration takes no lock, and needs no right to alter. */
async function replaceTriggers({ sql, dialect }: Site, table: TableName, triggers: Trigger[]): Promise<boolean> {
  const hashOf = (trigger: Trigger): string => hash("sha256", dialect.create(sql, "", trigger).join());
  const wanted = new Map(triggers.map((trigger) => [`change_${hashOf(trigger).slice(0, 16)}`, trigger]));
  const ours = (rows: Row[]): string[] =>
    rows.flatMap(({ name }) => new RegExp(`^${sql.prefix}(change_[0-9a-f]{16})$`).exec(name as string)?.[1] ?? []);

  const found = ours(await sql.read(dialect.triggers(table)));
  if (found.length === wanted.size && found.every((name) => wanted.has(name))) return true;
  await sql.alter(function* (): Steps<void> {
    const present = ours(yield dialect.triggers(table));
    const missing = [...wanted].filter(([name]) => !present.includes(name));
    const obsolete = present.filter((name) => !wanted.has(name));
    const statements = [
      // A table that was renamed has taken its triggers along.
      ...missing.map(([name]) => dialect.drop(sql, name)),
      ...(dialect.lock ? [dialect.lock(table, obsolete.length > 0)] : []),
      ...missing.flatMap(([name, trigger]) => dialect.create(sql, name, trigger)),
      ...obsolete.map((name) => dialect.drop(sql, name)),
    ];
    for (const statement of statements) yield () => statement;
  });
  return found.length > 0;
}
