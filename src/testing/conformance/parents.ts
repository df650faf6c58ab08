import { PARENT_FAILED } from "../../store/store.js";
import { type Cases, has, idsOf, same } from "./rig.js";

const after = (required: boolean, ...jobs: (string | number | undefined)[]) => ({
  parents: { required, jobs: jobs as (string | number)[] },
});

export const PARENTS: Cases = {
  async "a job is blocked until its parents have ended, by id or in the same call"(rig) {
    const [earlier] = await rig.add({ queue: "p" });
    const [, ...children] = await rig.add(
      { queue: "p" },
      after(true, earlier, -1),
      after(true, -2, earlier),
      after(true, -3),
    );
    const [first, second] = await rig.claim({ queue: "p" });
    same((await rig.backend.children(earlier!, 9)).sort(), children.slice(0, 2).sort());
    same([(await rig.backend.children(second!.id, 2)).length, await rig.backend.children("none", 9)], [2, []]);
    await rig.settle(first, "done");
    await rig.resolve();
    same([await rig.claim(), (await rig.sweep()).unresolved], [[], false]);
    has(await rig.find(children[0]), { state: "blocked", awaitsParents: true });
    await rig.settle(second, "done");
    same((await rig.sweep()).unresolved, true);
    await rig.resolve();
    same(idsOf(await rig.claim()), children);
  },

  async "a required parent that is not done gets its child seized, and a retry makes it wait again"(rig) {
    const [parent, strict, lenient] = await rig.add({ queue: "p" }, after(true, -1), after(false, -2));
    await rig.modify("cancel", parent);
    await rig.resolve();
    same(idsOf(await rig.claim()), [lenient]);
    const { seized } = await rig.sweep();
    same(
      seized.map(({ id, expiresAt }) => [id, expiresAt]),
      [[strict, PARENT_FAILED]],
    );
    await rig.settle(seized[0], "dead");
    await rig.modify("retry", parent);
    await rig.modify("retry", strict);
    await rig.resolve();
    has(await rig.find(strict), { awaitsParents: true, expiresAt: null });
  },

  async "a seized child can be given back to its parents"(rig) {
    const [parent, child] = await rig.add({ queue: "p" }, after(true, -1));
    await rig.modify("cancel", parent);
    await rig.resolve();
    await rig.sweep();
    await rig.modify("retry", parent);
    same([await rig.modify("awaitParents", parent), await rig.modify("awaitParents", child)], [[], [child]]);
    await rig.resolve();
    has(await rig.find(child), { awaitsParents: true, expiresAt: null });
    await rig.settle((await rig.claim({ queue: "p" }))[0], "done");
    await rig.resolve();
    same(idsOf(await rig.claim()), [child]);
  },

  async "a finished parent's outcome outlasts it"(rig) {
    const [done, deleted, child] = await rig.add({ queue: "p" }, { queue: "p" }, after(false, -1, -2));
    await rig.settle((await rig.claim({ queue: "p", max: 1 }))[0], "done", { keep: false, result: "7" });
    await rig.backend.prune([{ queue: "p", state: "done", retention: 0 }], 9);
    await rig.modify("delete", deleted);
    await rig.resolve();
    same([await rig.find(done), idsOf(await rig.claim())], [undefined, [child]]);
    const [gone, kept] = await rig.backend.parents(child!, 0, 9);
    has(gone, { id: deleted, state: "deleted", queue: null });
    has(kept, { id: done, state: "done", queue: "p", result: "7" });
    same(idsOf(await rig.backend.parents(child!, 1, 9)), [done]);
    const counts = await rig.backend.countParents([child!]);
    has(
      counts.find(({ state }) => state === "done"),
      { id: child, count: 1, first: done },
    );
  },
};
