import { formatDuration } from "../../model/time.js";
import type { Finding } from "../store.js";
import type { Database } from "./database.js";
import { READ_EVERY } from "./wakeups.js";

const OLD_TRANSACTION = 60;

export async function diagnose(db: Database): Promise<Finding[]> {
  const [server] = await db.read(
    "select version() as version, @@innodb_flush_log_at_trx_commit as flush, @@log_bin as binlog, @@sync_binlog as sync",
  );
  const { version, flush, binlog, sync } = server!;
  const risks = [
    flush !== 1 && `innodb_flush_log_at_trx_commit is ${flush}`,
    binlog && sync !== 1 && `sync_binlog is ${sync}`,
  ];
  const risk = risks.filter(Boolean).join(" and ");
  const wakeups = db.settings.wakeups
    ? `Read from a table every ${READ_EVERY} ms.`
    : "Turned off. Workers poll once a second.";
  return [
    {
      check: "connection",
      status: "ok",
      message: `${String(version).includes("MariaDB") ? "MariaDB" : "MySQL"} ${version} at ${db.name}.`,
    },
    risk
      ? {
          check: "durability",
          status: "warning",
          message: `${risk}. A power cut can lose committed jobs. Set it to 1.`,
        }
      : { check: "durability", status: "ok", message: "Each commit is flushed." },
    await oldTransaction(db),
    { check: "wake-ups", status: "ok", message: wakeups },
  ];
}

async function oldTransaction(db: Database): Promise<Finding> {
  const check = "old transactions";
  const rows = await db
    .read(`select trx_mysql_thread_id as thread, timestampdiff(second, trx_started, now()) as age
      from information_schema.innodb_trx order by trx_started limit 1`)
    .catch(() => undefined);
  if (!rows) return { check, status: "ok", message: "Not checked, since this user lacks the PROCESS privilege." };
  const { thread, age = 0 } = rows[0] ?? {};
  if (Number(age) < OLD_TRANSACTION) return { check, status: "ok", message: "None holds back the purge of old rows." };
  const message = `The transaction of connection ${thread} has been open for ${formatDuration(Number(age) * 1000)}. Claims slow down until it ends.`;
  return { check, status: "warning", message };
}
