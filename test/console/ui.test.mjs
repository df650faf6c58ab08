import { openPlainPage, press, test, violations } from "../support/browser.mjs";
import { expect } from "../support/test.mjs";

const field = (page, pointer) => page.locator(`[data-pointer=${JSON.stringify(pointer)}]`);
const input = (page, pointer) => field(page, pointer).locator("> .ac-body :is(input, select, textarea)").first();
const errorAt = (page, pointer) => field(page, pointer).locator("> .ac-error").textContent();
const formValue = (page) => page.evaluate(() => window.form.value);

async function openForm(page, schema, value) {
  await openPlainPage(page);
  // As text, since a key such as "__proto__" would not survive the way into the page.
  await page.evaluate((options) => {
    window.form = window.ui.createForm(document.querySelector("main"), JSON.parse(options));
  }, JSON.stringify({ schema, value }));
}

const object = (properties, required = Object.keys(properties)) => ({ type: "object", properties, required });
const TEXT = { type: "string" };

const ORDER = {
  ...object(
    {
      orderId: { type: "integer", minimum: 1 },
      size: { enum: ["small", 2, null] },
      gift: { type: "boolean" },
      email: { type: "string", format: "email" },
      day: { type: "string", format: "date" },
      at: { type: "string", format: "date-time" },
      address: { $ref: "#/$defs/address" },
      note: { type: "string", contentMediaType: "text/markdown" },
      labels: { type: "object", additionalProperties: TEXT },
    },
    ["orderId", "size"],
  ),
  $defs: { address: object({ city: { ...TEXT, minLength: 2 }, forward: { $ref: "#/$defs/address" } }, ["city"]) },
};

test("a form edits nested objects, enums and formats, with errors beside their fields and a raw view", async ({
  page,
}) => {
  await openForm(page, ORDER);
  expect(await formValue(page)).toEqual({ orderId: 1, size: "small" });
  await page.getByLabel("Order id").fill("12345678901234567890");
  expect(await errorAt(page, "/orderId")).toBe("Order id is too large to keep all its digits.");
  await page.getByLabel("Order id").fill("7");
  await page.getByLabel("Size").selectOption("2");
  await page.getByLabel("Gift").selectOption("No");
  await page.getByLabel("Email").fill("ann");
  await page.getByLabel("Day").fill("2030-01-31");
  await input(page, "/at").fill("2030-01-31T10:00:05");
  await input(page, "/note").fill("**Hi**");
  await press(page, "Add Address");
  expect([await errorAt(page, "/email"), await errorAt(page, "/address/city")]).toEqual([
    "Email must be a valid email.",
    "",
  ]);
  expect(await page.evaluate(() => [window.form.validate(), document.activeElement.type])).toEqual([false, "email"]);
  expect(await errorAt(page, "/address/city")).toBe("City must have at least 2 characters.");
  expect(await violations(page)).toEqual([]);

  await page.getByLabel("Email").fill("");
  await page.getByLabel("City").fill("Oslo");
  await press(page, "Add Labels");
  await page.getByLabel("New property of Labels").fill("a/b");
  await page.keyboard.press("Enter");
  await page.keyboard.type("x");
  const expected = {
    orderId: 7,
    size: 2,
    gift: false,
    day: "2030-01-31",
    at: "2030-01-31T09:00:05Z",
    note: "**Hi**",
    address: { city: "Oslo" },
    labels: { "a/b": "x" },
  };
  expect([await formValue(page), await page.locator(".ac-preview strong").textContent()]).toEqual([expected, "Hi"]);

  await press(page, "JSON");
  const raw = page.getByLabel("Value as JSON");
  expect(JSON.parse(await raw.inputValue())).toEqual(expected);
  await raw.fill("{");
  expect(await page.evaluate(() => window.form.errors)).toMatchObject([
    { message: expect.stringContaining("not valid JSON") },
  ]);
  await raw.fill('{"orderId": "nine", "size": "huge", "extra": [1]}');
  await press(page, "JSON");
  expect(
    await Promise.all(["/orderId", "/size", "/extra"].map((pointer) => input(page, pointer).inputValue())),
  ).toEqual(['"nine"', "huge", "[\n  1\n]"]);
  await press(page, "Undo");
  expect([await formValue(page), await page.getByLabel("City").inputValue()]).toEqual([expected, "Oslo"]);
});

test("input that is no value yet is neither lost nor passed over", async ({ page }) => {
  const rates = { type: "object", additionalProperties: { type: "number" } };
  await openForm(page, object({ rates, at: { type: "string", format: "date-time" }, memo: TEXT }, []), {
    rates: { k: 5 },
  });
  const messages = () => page.evaluate(() => window.form.errors.map(({ message }) => message));
  await page.getByLabel("Memo").fill("kept");
  await input(page, "/rates/k").fill("");
  await page.keyboard.type("7,5");
  await press(page, "JSON");
  expect([await messages(), await page.getByLabel("Value as JSON").isVisible()]).toEqual([["must be a number"], false]);
  await page.keyboard.press("Control+z");
  expect([await formValue(page), await input(page, "/rates/k").inputValue()]).toEqual([
    { rates: { k: 7 }, memo: "kept" },
    "7",
  ]);
  await input(page, "/at").pressSequentially("0131");
  expect(await messages()).toEqual(["is not complete"]);
});

test("items are added, moved and removed, and typing is one step to undo", async ({ page }) => {
  await openForm(page, { type: "array", items: TEXT, maxItems: 3 }, ["a", "b"]);
  await press(page, "Add item to Value");
  await page.keyboard.type("cde");
  expect(await page.getByRole("button", { name: "Add item" }).isDisabled()).toBe(true);
  await press(page, "Move Item 3 up");
  await page.keyboard.press("Enter");
  await page.keyboard.press("Enter");
  expect(await formValue(page)).toEqual(["cde", "a", "b"]);
  await press(page, "Remove Item 2");
  const steps = [await formValue(page)];
  for (const keys of ["z", "z", "z", "z", "Shift+z"]) {
    await page.keyboard.press(`Control+${keys}`);
    steps.push(await page.locator("input").evaluateAll((all) => all.map(({ value }) => value)));
  }
  expect(steps.map(String)).toEqual(["cde,b", "cde,a,b", "a,cde,b", "a,b,cde", "a,b,", "a,b,cde"]);
});

test("a oneOf switches by hand and by value, and conditions add their fields", async ({ page }) => {
  const way = (kind, more) => object({ kind: { const: kind }, amount: { type: "number" }, ...more });
  const schema = {
    ...object({
      pay: { oneOf: [way("card", { number: TEXT }), way("bank", { iban: TEXT })] },
      memo: { type: ["string", "null"] },
      isFirm: { type: "boolean" },
    }),
    if: { properties: { isFirm: { const: true } } },
    // biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword.
    then: object({ vat: TEXT }),
  };
  await openForm(page, schema, { pay: { kind: "bank", amount: 5, iban: "NO1" }, memo: null, isFirm: false });
  const kinds = () => page.locator(".ac-choice:visible").evaluateAll((all) => all.map(({ value }) => value));
  expect(await kinds()).toEqual(["bank", "Null"]);
  await page.getByLabel("Kind of Pay").selectOption("card");
  await page.getByLabel("Kind of Memo").selectOption("Text");
  await page.getByLabel("Is firm").selectOption("Yes");
  await page.getByLabel("Vat").fill("1");
  expect(await formValue(page)).toEqual({
    pay: { kind: "card", amount: 5, number: "" },
    memo: "",
    isFirm: true,
    vat: "1",
  });
  for (let step = 0; step < 4; step++) await press(page, "Undo");
  expect([await kinds(), await page.getByLabel("Iban").inputValue(), await page.getByLabel("Vat").count()]).toEqual([
    ["bank", "Null"],
    "NO1",
    0,
  ]);
});

test("plugins hear of editors' lives, items are selected and dragged, and a custom editor takes its fields", async ({
  page,
}) => {
  await openPlainPage(page);
  await page.evaluate(() => {
    const { createForm, selection, dragToSort } = window.ui;
    const log = (...words) => window.heard.push(words.join(" "));
    const spy = {
      init: () => log("init") && (() => log("end")),
      onEditorCreate: ({ pointer }) => log("create", pointer),
      onPointerChange: ({ pointer }, earlier) => log("move", earlier, pointer),
      onEditorDestroy: ({ pointer }) => log("destroy", pointer),
    };
    const counter = {
      test: ({ format }) => format === "counter",
      create(editor) {
        const element = Object.assign(document.createElement("button"), {
          onclick: () => editor.set(editor.value + 1, { redraw: true }),
        });
        return { element, update: (value) => element.replaceChildren(`Count ${value}`), destroy: () => log("control") };
      },
    };
    const plugins = [spy, selection({ onSelect: (editor) => log("select", editor?.pointer) }), dragToSort()];
    const schema = {
      type: "array",
      items: { type: "object", properties: { n: { type: "integer", format: "counter" } } },
    };
    window.heard = [];
    window.form = createForm(document.querySelector("main"), {
      schema,
      value: [{ n: 1 }, { n: 5 }],
      editors: [counter],
      plugins,
    });
  });
  const heard = () => page.evaluate(() => window.heard.splice(0).map((line) => line.trim()));
  expect(await heard()).toEqual(["init", "create /0/n", "create /0", "create /1/n", "create /1", "create"]);
  await press(page, "Count 1");
  expect(await heard()).toEqual(["select /0/n"]);
  const { x, y, height } = await field(page, "/1").boundingBox();
  await field(page, "/0").locator(".ac-handle").hover();
  await page.mouse.down();
  await page.mouse.move(x + 50, y + height - 2, { steps: 2 });
  await page.mouse.up();
  expect(await heard()).toEqual([
    "select /0",
    "move /1/n /0/n",
    "move /1 /0",
    "move /0/n /1/n",
    "move /0 /1",
    "select /1",
  ]);
  expect([await formValue(page), await page.locator(".ac-selected").getAttribute("data-pointer")]).toEqual([
    [{ n: 5 }, { n: 2 }],
    "/1",
  ]);
  await press(page, "Remove Item 2");
  expect((await heard()).slice(0, 4)).toEqual(["control", "destroy /1/n", "destroy /1", "select"]);
  await page.evaluate(() => window.form.destroy());
  expect([
    (await heard()).filter((line) => !line.startsWith("select")),
    await page.locator(".ac-form").count(),
  ]).toEqual([["control", "destroy /0/n", "destroy /0", "destroy", "end"], 0]);
});

test("a schema's and a value's texts stay text, and odd keys stay data", async ({ page }) => {
  const markup = '<img src=x onerror="alert(1)">';
  const value = JSON.parse(`{"__proto__": "own", "lines": "one\\ntwo", "pick": ${JSON.stringify(markup)}}`);
  await openForm(
    page,
    {
      title: markup,
      properties: { pick: { enum: [markup], description: markup }, lines: TEXT },
      additionalProperties: TEXT,
    },
    value,
  );
  await input(page, "/__proto__").fill("changed");
  await input(page, "/lines").press("End");
  await page.keyboard.type("!");
  expect(await page.evaluate(() => JSON.stringify(window.form.value))).toBe(
    JSON.stringify(value).replace("own", "changed").replace("two", "two!"),
  );
  expect([await page.locator("img").count(), await page.getByText(markup).filter({ visible: true }).count()]).toEqual([
    0, 3,
  ]);
});

test("the Markdown editor has a toolbar, shortcuts, a live preview, plugins and themes", async ({ page }) => {
  await openPlainPage(page);
  await page.evaluate(() => {
    const { createMarkdownEditor, tables, jobLinks } = window.ui;
    const own = (editor) => {
      editor.addButton({ label: "Sign", shortcut: "Mod+Shift+S", run: () => editor.insert("(ann)") });
      editor.processPreview((preview) => preview.setAttribute("data-blocks", preview.children.length));
      return () => document.body.setAttribute("data-cleaned", "yes");
    };
    const onChange = (text) => Object.assign(window, { text });
    window.editor = createMarkdownEditor(document.querySelector("main"), {
      label: "Note",
      onChange,
      plugins: [tables(), jobLinks({ href: (id) => `#/j/${id}` }), own],
    });
  });
  const [area, preview] = [page.getByRole("textbox", { name: "Note" }), page.locator(".ac-preview")];
  const text = () => page.evaluate(() => window.text);
  await area.fill("word");
  const texts = [];
  for (const keys of ["a", "b", "i", "i", "z", "End", "Shift+s"]) {
    await page.keyboard.press(`Control+${keys}`);
    texts.push(await text());
  }
  expect(texts).toEqual(["word", "**word**", "**_word_**", "**word**", "**_word_**", "**_word_**", "**_word_**(ann)"]);
  await area.fill("see job #42\nnot `job #7`");
  await page.keyboard.press("Control+a");
  await press(page, "List");
  await press(page, "Table");
  expect(await text()).toMatch(/^- see job #42\n- not `job #7`\n\n\| Column 1 \| Column 2 \| Column 3 \|\n\| --- /);
  expect(await preview.locator("li a").evaluateAll((all) => all.map(({ hash }) => hash))).toEqual(["#/j/42"]);
  expect([await preview.locator("td").count(), await preview.getAttribute("data-blocks")]).toEqual([6, "2"]);
  await page.keyboard.press("Shift+Tab");
  await page.keyboard.press("ArrowLeft");
  expect(await page.evaluate(() => document.activeElement.ariaLabel)).toBe("Sign");
  expect(await violations(page)).toEqual([]);
  await page.evaluate(() => document.body.style.setProperty("--ac-surface", "rgb(1, 2, 3)"));
  expect(await area.evaluate((element) => getComputedStyle(element).backgroundColor)).toBe("rgb(1, 2, 3)");

  await area.fill(
    "<script>alert(1)</script> [a](javascript:alert(1)) [b](data:image/png;base64,AA) [c](x-app:run) ![d](http://outside.test/x.png) <b onclick=1>",
  );
  expect(await preview.locator("*").evaluateAll((all) => all.map(({ tagName, href }) => href ?? tagName))).toEqual([
    "P",
    "SPAN",
    "SPAN",
    "http://outside.test/x.png",
  ]);
  await page.evaluate(() => window.editor.destroy());
  expect([await page.locator("body").getAttribute("data-cleaned"), await area.count()]).toEqual(["yes", 0]);
});
