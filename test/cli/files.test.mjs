import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { defineQueue } from "aftercommit";
import * as v from "valibot";
import { z } from "zod";
import { readEntries } from "../../dist/cli/input/read.js";
import { openSource } from "../../dist/cli/input/source.js";
import { test } from "../support/cli.mjs";
import { errorOf, expect, range } from "../support/test.mjs";

async function read(folder, name, content, options) {
  writeFileSync(join(folder, name), content);
  const source = await openSource(join(folder, name));
  try {
    const payloads = [];
    for await (const entry of await readEntries(source, { maxLength: 1e6, ...options })) payloads.push(entry.payload);
    return payloads;
  } finally {
    await source.close();
  }
}

const ROWS = [
  { id: "007", name: "Zoë, “the €”", note: "two\nlines" },
  { id: "9007199254740993", name: 'say "hi"', note: "" },
];
const csv = (mark) =>
  [
    ["id", "name", "note"],
    ["007", '"Zoë, “the €”"', '"two\nlines"'],
    ["9007199254740993", '"say ""hi"""', ""],
  ]
    .map((cells) => `${cells.join(mark)}\n`)
    .join("");
const CLEAN = {
  "a.csv": csv(","),
  "a.json": JSON.stringify(ROWS, null, 2),
  "a.jsonl": ROWS.map((row) => `${JSON.stringify(row)}\n`).join(""),
};
const WINDOWS_1252 = { "€": "\x80", "“": "\x93", "”": "\x94" };
const SAVED_AS = {
  "it is": (text) => text,
  "UTF-8 with a mark": (text) => `\ufeff${text}`,
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16 without a mark": (text) => Buffer.from(text, "utf16le"),
  "big-endian UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "Windows-1252": (text) =>
    Buffer.from(
      text.replace(/[€“”]/g, (sign) => WINDOWS_1252[sign]),
      "latin1",
    ),
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  CR: (text) => text.replaceAll("\n", "\r"),
  "blank lines around it": (text) => `\n\n${text}\n  \n`,
  "no last line end": (text) => text.trimEnd(),
};

test.for(Object.keys(SAVED_AS))("each format gives the same jobs when saved as %s", async (form, { folder }) => {
  for (const [name, text] of Object.entries(CLEAN)) {
    expect(await read(folder, name, SAVED_AS[form](text)), name).toEqual(ROWS);
    expect(await read(folder, "nameless", SAVED_AS[form](text)), name).toEqual(ROWS);
  }
});

test.for([
  ["semicolons", csv(";")],
  ["tabs", csv("\t")],
  ["a sep line", `sep=;\n${csv(";")}`],
  ["a title", `Orders of May\n\n${csv(",")}`],
  ["a title as a spreadsheet pads it", `Orders, May;;\n;;\n${csv(";")};;\n`],
  ["spaces after the commas", csv(", ")],
])("CSV with %s gives the same jobs", async ([, text], { folder }) => {
  expect(await read(folder, "a.csv", text)).toEqual(ROWS);
});

test("a character that spans two chunks stays whole", async ({ folder }) => {
  const names = range(30_000).map((n) => `€😀${n}`);
  const rows = await read(folder, "a.csv", `name\r\n${names.join("\r\n")}`);
  expect(rows.map((row) => row.name)).toEqual(names);
});

const TYPED = {
  schema: z.toJSONSchema(z.object({ id: z.int(), price: z.number().optional(), paid: z.boolean().optional() })),
};

test.for([
  ["a.csv", "a,b\n1,2\n3\n", "line 3: The row has 1 cell"],
  ["a.csv", "a,b\n1,2\n3,4,5\n", "line 3: The row has 3 cells"],
  ["a.csv", 'a,b\n"x\ny",2\n"open,4\n', "line 4: A quote is never closed"],
  ["a.csv", "a,a\n1,2\n", "line 1: Two columns"],
  ["a.csv", "1,2\n3,4\n", "--header-line"],
  ["a.csv", "a,b\n1,2\na,b\n", "line 3: The row repeats the header"],
  ["a.csv", Buffer.from("a\nb\n\xcf\xf0\xe8\xe2\xe5\xf2\n", "latin1"), "line 3: The text is neither"],
  ["a.csv", Buffer.from("PK\x03\x04", "latin1"), "spreadsheet"],
  ["a.csv", "id\n1\n9007199254740993\n", "line 3", TYPED],
  ["a.csv", "id\n1.23457E+15\n", "plain digits", TYPED],
  ["a.csv", "id;price\n1;1.234\n", "--decimal", TYPED],
  ["a.csv", "price\n1\n", 'a column named "id"', TYPED],
  ["a.jsonl", '{"a":1}\n\n{"a":2,}\n', "line 3: This is not valid JSON"],
  ["a.jsonl", '1\n{"id": 12345678901234567890}\n', "line 2: The number 12345678901234567890"],
  ["a.jsonl", "[1, 2]\n", "--format json"],
  ["a.jsonl", "1e999\n", "too large"],
  ["a.json", "[\n1,\n2\n", "ends before"],
  ["a.json", '[\n{"a":1}\n{"a":2}]', 'line 3: A "," or "]" is missing'],
])("%s holding %j is refused with line and cause", async ([name, content, cause, options], { folder }) => {
  expect(await errorOf(read(folder, name, content, options))).toMatchObject({
    code: "INVALID_FILE",
    message: expect.stringContaining(cause),
  });
});

test("the queue's stored schema types the cells that it names", async ({ cli, client }) => {
  const schema = z.object({
    id: z.int(),
    zip: z.string(),
    price: z.number(),
    paid: z.boolean(),
    tags: z.array(z.string()).optional(),
  });
  await client.receive(defineQueue("q", { schema }));
  const file = cli.write("orders.csv", 'id;zip;price;paid;tags;other\n1;01234;1,5;TRUE;"[""a""]";2\n2;7;3;false;;\n');
  expect(await cli.json("enqueue", "q", "--file", file, "--decimal", ",")).toEqual({ count: 2 });
  expect((await client.jobs.list("q")).jobs.map((job) => job.payload)).toEqual([
    { id: 1, zip: "01234", price: 1.5, paid: true, tags: ["a"], other: "2" },
    { id: 2, zip: "7", price: 3, paid: false, other: "" },
  ]);
});

test("a record over the payload limit is refused with its line", async ({ cli }) => {
  const file = cli.write("a.jsonl", `1\n"${"x".repeat(100)}"\n`);
  expect((await cli("enqueue", "q", "--file", file, "--max-payload-bytes", "50")).stderr).toMatch(
    /line 2: .*--max-payload-bytes/,
  );
});

test.for(["Orders\nid;name\n1;a\n2;c\n", "id,name\n\n1,a\n2,c\n"])(
  "the header of %j is found",
  async (text, { folder }) => {
    expect(await read(folder, "a.csv", text)).toEqual([
      { id: "1", name: "a" },
      { id: "2", name: "c" },
    ]);
  },
);

test.for([
  ["Mailing list\nemail\na@example.com\nb@example.com\n", 2, { email: "a@example.com" }],
  ["Report:;People\n\nname;city\nAnn;Oslo\nBo;Rome\n", 3, { name: "Ann", city: "Oslo" }],
  ["Orders, March 2026\n\nid,name\n1,a\n2,c\n", 3, { id: "1", name: "a" }],
  ["name,age\n\nAnn,n/a\nBob,31\nCy,40\n", 1, { name: "Ann", age: "n/a" }],
  ["People\nname, city\nAnn, Oslo\n", 2, { name: "Ann", city: "Oslo" }],
  ["tags\nred;green\nblue;black\n", 1, { tags: "red;green" }],
  ["tags\nred|green\nblue|black\n", 1, { tags: "red|green" }],
])("%j can be read in two ways, so it needs the header's line", async ([text, headerLine, first], { folder }) => {
  expect((await errorOf(read(folder, "a.csv", text))).message).toContain("--header-line");
  expect((await read(folder, "a.csv", text, { headerLine }))[0]).toEqual(first);
});

const fields = { id: z.int(), kind: z.literal("a"), mail: z.email().optional() };

test.for([
  ["a reference", z.object(fields).meta({ id: "Order" })],
  ["a union", z.discriminatedUnion("kind", [z.object(fields), z.object({ kind: z.literal("b"), n: z.int() })])],
  ["an intersection", z.object(fields).and(z.object({ n: z.int().optional() }))],
  ["a date", z.object({ ...fields, at: z.coerce.date().optional() })],
  [
    "valibot's export",
    toStandardJsonSchema(v.object({ id: v.number(), mail: v.optional(v.pipe(v.string(), v.email())) })),
  ],
])("a schema with %s types its columns", async ([, schema], { folder, client }) => {
  await client.receive(defineQueue("q", { schema }));
  const [queue] = await client.queues.list();
  expect(await read(folder, "a.csv", "id,kind,mail\n1,a,\n", { schema: queue.schema })).toEqual([{ id: 1, kind: "a" }]);
});

test("a schema that cannot type the cells gets a remark", async ({ cli, client }) => {
  await client.receive(defineQueue("q", { schema: v.object({ id: v.number() }) }));
  expect((await cli("enqueue", "q", "--file", cli.write("a.csv", "id\n1\n"))).stderr).toContain("stays text");
});

test.for(["name,age\nAnn,n/a\nBob,31\nCy,40\n", "age\nn/a\n31\n40\n"])(
  "a word above numbers in the clean file %j is a value",
  async (text, { folder }) => {
    expect((await read(folder, "a.csv", text)).map((row) => row.age)).toEqual(["n/a", "31", "40"]);
  },
);

test("a column of numbers and fixed words keeps only those words as text", async ({ folder }) => {
  const columns = { size: z.union([z.number(), z.literal("auto")]), code: z.string().regex(/^x/).optional() };
  const schema = z.toJSONSchema(z.object(columns));
  expect(await read(folder, "a.csv", "size,code\n5,\nauto,x\n", { schema })).toEqual([
    { size: 5 },
    { size: "auto", code: "x" },
  ]);
});
