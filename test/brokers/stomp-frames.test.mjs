import fc from "fast-check";
import { expect, test } from "vitest";
import { encode } from "../../dist/protocols/stomp/frames.js";
import { FrameReader } from "../../dist/protocols/stomp/reader.js";

const RULES = { version: "1.2", maxHeadBytes: 400, maxBodyBytes: 60 };
const RUNS = { seed: 61_613, numRuns: 500 };

const text = (minLength) => fc.string({ unit: fc.constantFrom(..."ab :\\\r\nnc é😀"), minLength, maxLength: 6 });
const frames = fc.array(
  fc.record({
    headers: fc.dictionary(text(1), text(0), { maxKeys: 4 }),
    body: fc.uint8Array({ maxLength: 60 }).map((bytes) => Buffer.from(bytes)),
    isCounted: fc.boolean(),
    lineEnd: fc.constantFrom("\n", "\r\n"),
    after: fc.constantFrom("", "\n", "\r\n\n"),
  }),
  { minLength: 1, maxLength: 4 },
);
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

const bodyOf = ({ body, isCounted }) => (isCounted ? body : body.filter(Boolean));

/** Written here from the specification, and not by the server's own encoder. */
function toStream(all) {
  const escaped = (part) =>
    part.replaceAll("\\", "\\\\").replaceAll("\r", "\\r").replaceAll("\n", "\\n").replaceAll(":", "\\c");
  const parts = all.flatMap((one) => {
    const headers = Object.entries(one.headers).map((pair) => pair.map(escaped).join(":"));
    const lines = ["SEND", ...headers, ...(one.isCounted ? [`content-length:${one.body.length}`] : []), "", ""];
    return [lines.join(one.lineEnd), bodyOf(one), `\0${one.after}`];
  });
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}

/** The frames, and then the refusal if there is one. */
function read(stream, sizes = [stream.length]) {
  const [reader, found] = [new FrameReader(), []];
  try {
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      const end = at + sizes[turn % sizes.length];
      reader.push(Buffer.from(stream.subarray(at, end)));
      at = end;
      for (let frame = reader.next(RULES); frame; frame = reader.next(RULES)) found.push(frame);
    }
  } catch (error) {
    expect(error.code).toMatch(/^(INVALID_REQUEST|BODY_TOO_LARGE|HEADERS_TOO_LARGE)$/);
    found.push(error.message);
  }
  return found;
}

const plain = ({ headers, body }) => [
  Object.fromEntries([...headers].filter(([name]) => name !== "content-length")),
  body,
];

test("frames are read as they were written, however the stream is split", () => {
  const property = fc.property(frames, cuts, (all, sizes) => {
    expect(read(toStream(all), sizes).map(plain)).toEqual(all.map((one) => [{ ...one.headers }, bodyOf(one)]));
    const own = Buffer.concat(all.map(({ headers, body }) => encode("1.2", "MESSAGE", headers, body)));
    expect(read(own, sizes).map(plain)).toEqual(all.map(({ headers, body }) => [{ ...headers }, body]));
  });
  fc.assert(property, RUNS);
});

test("a mutated stream gives the same frames and the same refusal at every split", () => {
  const byte = fc.oneof(fc.constantFrom(0, 10, 13, 57, 58, 92), fc.nat(255));
  const mutations = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.array(byte, { maxLength: 3 })), {
    minLength: 1,
    maxLength: 4,
  });
  let refused = 0;
  const property = fc.property(frames, mutations, cuts, (all, changes, sizes) => {
    const bytes = [...toStream(all)];
    for (const [at, removed, added] of changes) bytes.splice(at % (bytes.length || 1), removed, ...added);
    const whole = read(Buffer.from(bytes));
    expect(read(Buffer.from(bytes), sizes)).toEqual(whole);
    if (typeof whole.at(-1) === "string") refused++;
  });
  fc.assert(property, RUNS);
  expect(refused).toBeGreaterThan(100);
  expect(refused).toBeLessThan(RUNS.numRuns);
});

test("of repeated headers the first counts, and nothing is trimmed", () => {
  expect(read(Buffer.from("SEND\na: 1:2 \na:3\nA:4\n\n\0")).map(plain)).toEqual([
    [{ a: " 1:2 ", A: "4" }, Buffer.of()],
  ]);
});
