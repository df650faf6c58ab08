import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { chromium } from "playwright-core";
import { findProgram, missing } from "./programs.mjs";
import { test as base, TOKEN } from "./server.mjs";
import { expect } from "./test.mjs";

const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
const executablePath = process.env.CHROMIUM ?? findProgram("chromium");

export const test = base.extend({
  browser: [
    // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from the pattern.
    async ({}, use) => {
      const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
      const browser = executablePath && (await chromium.launch({ executablePath, args }));
      await use(browser);
      await browser?.close();
    },
    { scope: "file" },
  ],
  /** The test fails if the page throws, breaks its content security policy, opens a dialog or calls another host. */
  page: async ({ browser, skip }, use) => {
    if (!browser) missing(skip, "Chromium", "apt-get install chromium");
    const page = await browser.newPage({ timezoneId: "Europe/Berlin", locale: "en-US", reducedMotion: "reduce" });
    const faults = [];
    page.setDefaultTimeout(20_000);
    page.on("pageerror", (error) => faults.push(error));
    page.on("dialog", (dialog) => faults.push(dialog.message()));
    page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => new URL(request.url()).hostname === "127.0.0.1" || faults.push(request.url()));
    await use(page);
    await page.close();
    expect(faults).toEqual([]);
  },
});

export async function signIn(page, { server }, token = TOKEN) {
  await page.goto(`${server.url}/#token=${token}`);
  await page.getByRole("navigation", { name: "Views" }).waitFor();
}

/** Goes to a view, and waits until it shows these texts and nothing in it is loading. */
export async function visit(page, place, ...texts) {
  await page.evaluate((hash) => location.assign(hash), `#${place}`);
  await shows(page, ...texts);
}

export async function shows(page, ...texts) {
  const state = () =>
    // biome-ignore lint/performance/useDomNodeTextContent: it must be what a user sees.
    page.evaluate(() => (document.querySelector(".loading") ? "Loading" : document.querySelector("main")?.innerText));
  for (const text of texts) await expect.poll(state, { timeout: 20_000 }).toMatch(text);
}

export const press = (within, name) => within.getByRole("button", { name, exact: true }).click();

/** What axe finds on the page as it is now, by all its rules or by some. */
export async function violations(page, ...only) {
  if (!(await page.evaluate(() => "axe" in window))) await page.evaluate(AXE);
  const options = { resultTypes: ["violations"], preload: false, ...(only.length > 0 && { runOnly: only }) };
  const found = await page.evaluate(async (options) => (await window.axe.run(options)).violations, options);
  return found.flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`));
}

const PAGE = `<!doctype html><html lang="en"><title>Any page</title><link rel="stylesheet" href="ui.css"><main><h1>Any page</h1><h2>Part</h2></main>
<script type="module" src="start.js"></script>`;

/** A page that has only `aftercommit/ui`, as `window.ui`. */
export async function openPlainPage(page) {
  const { resolve } = createRequire(import.meta.url);
  const files = {
    "/": {
      body: PAGE,
      contentType: "text/html",
      headers: { "content-security-policy": "default-src 'self'; require-trusted-types-for 'script'" },
    },
    "/start.js": { body: 'import * as ui from "./ui.js"; window.ui = ui;', contentType: "text/javascript" },
    "/ui.js": { path: resolve("aftercommit/ui") },
    "/ui.css": { path: resolve("aftercommit/ui.css") },
  };
  await page.route("**", (route) => route.fulfill(files[new URL(route.request().url()).pathname] ?? { status: 404 }));
  await page.goto("http://127.0.0.1/");
}
