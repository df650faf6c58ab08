// json-schema-org/JSON-Schema-Test-Suite (MIT).
import { compileSchema } from "aftercommit/schema";
import { describe, expect, test } from "vitest";
import { jsonFilesIn, sharedData } from "../support/shared-data.mjs";

const suite = sharedData("json-schema-test-suite");

/** For each draft: its required cases, its optional ones, and how many of those fail in each file. */
const DRAFTS = {
  4: [618, 319, { "zeroTerminatedFloats.json": 1 }],
  6: [839, 431, {}],
  7: [927, 794, { "content.json": 4, "format/hostname.json": 23, "format/idn-hostname.json": 21 }],
  "2019-09": [1259, 915, { "format/hostname.json": 23, "format/idn-hostname.json": 21 }],
  "2020-12": [1299, 926, { "format/hostname.json": 23, "format/idn-hostname.json": 21 }],
};

function outcomes(draft, isOptional, prepare = (compiled) => compiled) {
  const remotes = Object.fromEntries(
    jsonFilesIn(`${suite}/remotes`).map(([name, schema]) => [`http://localhost:1234/${name}`, schema]),
  );
  const files = jsonFilesIn(`${suite}/tests/draft${draft}`).filter(
    ([name]) => name.startsWith("optional/") === isOptional,
  );
  return files.flatMap(([file, groups]) =>
    groups.flatMap(({ schema, description, tests }) => {
      const assertFormats = file.includes("format/") || undefined;
      const compiled = prepare(compileSchema(schema, { draft, remotes, assertFormats }), file);
      return tests.map(({ data, valid, description: name }) => ({
        file: file.replace("optional/", ""),
        name: `${description}: ${name}`,
        passes: (compiled.validate(data).length === 0) === valid,
      }));
    }),
  );
}

describe.skipIf(!suite).each(Object.entries(DRAFTS))("draft %s", (draft, [required, optional, failing]) => {
  test("every required case passes", () => {
    const all = outcomes(draft, false);
    expect([all.length, all.filter(({ passes }) => !passes)]).toEqual([required, []]);
  });

  test("a bundle means the same without its remotes", () => {
    // A meta-schema of one's own is not bundled.
    const bundled = (compiled, file) =>
      file === "vocabulary.json" ? compiled : compileSchema(compiled.bundle(), { draft });
    expect(outcomes(draft, false, bundled).filter(({ passes }) => !passes)).toEqual([]);
  });

  test("no optional case fails but those that the docs name", () => {
    const all = outcomes(draft, true);
    const failed = all.filter(({ passes }) => !passes);
    expect(all).toHaveLength(optional);
    // The checks of international host names are the platform's, and newer ones are stricter.
    for (const { file } of failed) {
      expect(failed.filter((one) => one.file === file).length, file).toBeLessThanOrEqual(failing[file] ?? 0);
    }
  });
});
