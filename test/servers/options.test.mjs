import { mysqlStore } from "aftercommit/store/mysql";
import { postgresStore } from "aftercommit/store/postgres";
import { redisStore } from "aftercommit/store/redis";
import { expect, take, test } from "../support/test.mjs";

test("an option that is undefined leaves the URL's in force", async ({ store }) => {
  const url = store.urlWith("prefix=other_");
  const toStore = { mysql: mysqlStore, postgres: postgresStore, redis: redisStore }[url.split(":")[0]];
  const client = await store.connect({}, toStore(url, { prefix: undefined }));
  await client.enqueue("q", 1);
  expect(await take(await store.connect({}, url), "q")).toEqual([1]);
});
