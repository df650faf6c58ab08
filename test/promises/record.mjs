// npm run record: writes the public surface anew, and a store of each kind whose format has none yet.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "aftercommit";
import { SERVERS } from "../support/servers.mjs";
import { connectOptions, fill, readAll, urlOf, WRITTEN_AT } from "./contents.mjs";
import { DUMPS } from "./dumps.mjs";
import { surface } from "./surface.mjs";

const at = (path) => join(import.meta.dirname, path);
writeFileSync(at("surface.txt"), `${surface().join("\n")}\n`);

for (const [kind, { load, dump }] of Object.entries(DUMPS)) {
  const folder = mkdtempSync(join(tmpdir(), "aftercommit-record-"));
  const server = await SERVERS[kind]?.start({});
  const address = server?.url ?? join(folder, "store.db");
  const open = async (version) => {
    if (kind === "mysql") await load(address, `create database format_${version}`);
    return connect(
      urlOf(kind, address, version),
      connectOptions(() => WRITTEN_AT),
    );
  };
  const probe = await open(0);
  const { latest } = await probe.engine.backend.schemaVersion();
  await probe.close();
  if (!existsSync(at(`stores/${kind}-${latest}.dump`))) {
    if (kind === "sqlite") rmSync(address);
    const [client, place] = [await open(latest), `format_${latest}`];
    const table = kind === "postgres" ? `${place}.orders` : "orders";
    const create = `create table ${kind === "sqlite" ? table : `${place}.orders`} (id integer primary key, status text)`;
    if (client.hasTransactions) await load(address, create);
    await fill(client, table);
    writeFileSync(at(`stores/${kind}-${latest}.json`), `${JSON.stringify(await readAll(client, table))}\n`);
    await client.close();
    writeFileSync(at(`stores/${kind}-${latest}.dump`), await dump(address, place));
  }
  await server?.destroy();
  rmSync(folder, { recursive: true });
}
