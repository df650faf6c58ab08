// npm run chaos -- [STORE...] [--jobs N] [--faults N] [--seed N] [--soak MINUTES] [--break-fence] [--verbose]
import { spawnSync } from "node:child_process";
import { dirname, join } from "node:path";
import { parseArgs } from "node:util";
import { withBrokenFence } from "./broken-fence.mjs";
import { Campaign } from "./campaign.mjs";
import { check } from "./checker.mjs";
import { STORES } from "./database.mjs";
import { now } from "./rules.mjs";
import { soak } from "./soak.mjs";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    ...{ jobs: { type: "string", default: "200000" }, faults: { type: "string", default: "200" } },
    ...{ seed: { type: "string", default: "1" }, soak: { type: "string" } },
    ...{ "break-fence": { type: "boolean" }, verbose: { type: "boolean" }, "own-mounts": { type: "boolean" } },
  },
});
const [jobs, faults, seed, minutes] = ["jobs", "faults", "seed", "soak"].map((name) => {
  if (/^\d+$/.test(values[name] ?? "0")) return Number(values[name] ?? 0);
  throw new Error(`--${name} must be a whole number, but it is "${values[name]}".`);
});
const unknown = positionals.find((name) => !STORES.includes(name));
if (unknown) throw new Error(`There is no store "${unknown}". The stores are ${STORES.join(", ")}.`);

// A disk that can be filled is mounted where only this campaign sees it, and goes when the campaign does.
const ownDisk = values["own-mounts"] ?? false;
if (!ownDisk && !minutes && spawnSync("unshare", ["--mount", "true"]).status === 0) {
  const again = ["--mount", process.execPath, ...process.argv.slice(1), "--own-mounts"];
  process.exit(spawnSync("unshare", again, { stdio: "inherit" }).status ?? 1);
}
if (!ownDisk && !minutes) console.log("No disk is filled, since that takes root on Linux.");

const checkout = dirname(import.meta.dirname);
const dist = values["break-fence"] ? withBrokenFence(checkout) : join(checkout, "dist");
const isBroken = (findings) => Object.values(findings).flat().length > 0;
const whole = (value) => Math.round(value).toLocaleString("en-US");

function report(store, { history }, findings, seconds) {
  const { counts, reads } = history;
  const struck = [...counts].filter(([what]) => what.startsWith("fault "));
  console.log(`${store}: ${whole(history.jobs)} committed jobs in ${whole(seconds)} s, seed ${seed}`);
  console.log(
    `  faults: ${
      struck
        .map(([what, count]) => `${count} ${what.slice(6)}`)
        .sort()
        .join(", ") || "none"
    }`,
  );
  const reached = {
    "rolled-back writes": [...history.writes.values()].filter(({ undoes }) => undoes).length,
    "writes without an answer": history.unconfirmed.length,
    "relayed writes": counts.get("relayed") ?? 0,
    "lost leases": counts.get("lost") ?? 0,
    "dead jobs retried": counts.get("dead, and retried") ?? 0,
    "servers that gave up": counts.get("revived") ?? 0,
    "cache hits": reads.filter(({ isHit }) => isHit).length,
  };
  console.log(
    `  reached: ${Object.entries(reached)
      .map(([what, count]) => `${whole(count)} ${what}`)
      .join(", ")}`,
  );
  // What the processes were told is the first clue to a broken rule.
  if (values.verbose || isBroken(findings))
    for (const [what, count] of [...counts].sort()) console.log(`    ${count} x ${what}`);
  for (const [name, found] of Object.entries(findings)) {
    console.log(`  ${found.length > 0 ? `BROKEN ${found.length} times` : "holds"}: ${name}`);
    for (const finding of found.slice(0, 5)) console.log(`    ${finding.slice(0, 2000)}`);
  }
}

for (const store of positionals.length > 0 ? positionals : STORES) {
  const campaign = await Campaign.start({ store, ownDisk, dist, seed, rest: minutes ? 100 : 20 });
  const [startedAt, findings] = [now(), {}];
  const onProgress = (fault, count) =>
    values.verbose && fault % 20 === 0 && console.log(`  ${fault} faults, ${whole(count)} jobs`);
  try {
    if (minutes) findings["memory and tables stay flat"] = await soak(campaign, minutes * 60_000);
    else
      findings["the work goes on"] = await campaign.strike(jobs, faults, onProgress).then(
        () => [],
        (error) => [error.message],
      );
    await campaign.finish();
  } finally {
    await campaign.close();
  }
  if (minutes) findings["no write fails"] = campaign.history.unconfirmed;
  Object.assign(findings, check(campaign.history));
  report(store, campaign, findings, (now() - startedAt) / 1000);
  if (isBroken(findings)) process.exitCode = 1;
}
