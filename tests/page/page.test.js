import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { dirname } from "node:path";
import { after, test } from "node:test";

import { Daemon, assertUsable, launch, open, pool, shows } from "./support.js";

const browser = await launch();
after(() => browser.close());

const POOL = "acme/requests";
const CRITICAL = { urgency: "URGENCY_CRITICAL" };
const DENY_CI = `[[rules]]\nname = "no-ci"\nwhen = 'intent.identity == "ci"'\naction = "deny"\n`;

test("the steps on an empty daemon lead to a first decision", async (t) => {
  const daemon = await Daemon.start(t, "");
  const page = await open(t, browser, daemon);
  await shows(page, "h1", "No pools yet");
  await assertUsable(page);

  const [config, , ...commands] = await page.locator("#welcome pre").allTextContents();
  await daemon.configure(config);
  await shows(page, ".pool", "1,000 of 1,000");
  const PATH = `${dirname(process.env.FOREPACE_BIN)}:${process.env.PATH}`;
  const env = { PATH, FOREPACE_ENDPOINT: `http://${daemon.grpc}` };
  for (const command of commands) execFileSync("sh", ["-c", command], { env, stdio: "pipe" });
  await shows(page, ".pool", "998 of 1,000");
  await shows(page, "#decisions li", /Approved\s*me/);
  assert.ok(await page.locator("#welcome").isHidden());
});

test("it says what runs out, who spends it and who is held back, in every theme and width", async (t) => {
  const others = pool("a/calm", 1e6, "1h", "rolling") + pool("a/slots", 4, "", "concurrency");
  const daemon = await Daemon.start(t, pool(POOL, 1000, "1h") + others + DENY_CI);
  const page = await open(t, browser, daemon);
  for (let call = 0; call < 9; call++) await daemon.ask("crawler", POOL, 100, { scope: "org:acme", ...CRITICAL });
  for (const id of ["a/calm", "a/slots"]) await daemon.ask("web", id, 1, { lease_ttl: "3600s", ...CRITICAL });
  const { reason } = await daemon.ask("ci", "a/calm", 1);

  await shows(page, "h1", /acme\/requests runs out/);
  await shows(page, "#headline p", "crawler makes 100% of its demand. ci was held back");
  await shows(page, "#held li", reason);
  await shows(page, ".pool", "1 of 4 slots in use");
  for (const text of ["At risk", "100 of 1,000", "collecting data", "org:acme"]) {
    await shows(page, ".pool:first-child", text);
  }
  assert.equal(await page.locator(".pool:first-child [role=meter]").getAttribute("aria-valuenow"), "90");
  for (const [colorScheme, width] of Object.entries({ light: 1400, dark: 340 })) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 900 });
    await assertUsable(page);
  }
});

test("a pool with history has a fan and an interval", async (t) => {
  const daemon = await Daemon.start(t, pool(POOL, 1000, "2s"));
  const page = await open(t, browser, daemon);
  const load = setInterval(() => daemon.ask("web", POOL, 10).catch(() => {}), 50);
  try {
    await page.locator(".chart .fan").waitFor();
    await shows(page, ".facts", /At the reset\d+%80%: \d+% to \d+%/);
  } finally {
    clearInterval(load);
  }
});

test("a learned pool shows its data's age, outside usage and the provider's pause", async (t) => {
  const daemon = await Daemon.start(t, "");
  const page = await open(t, browser, daemon);
  const reset = Math.round(Date.now() / 1000) + 3000;
  for (const remaining of [4990, 4000]) {
    const figures = Object.entries({ limit: 5000, remaining, reset, resource: "core" });
    const headers = Object.fromEntries(figures.map(([key, value]) => [`x-ratelimit-${key}`, String(value)]));
    await daemon.post("report", { provider: "github", identity: "web", status: 200, headers });
  }
  for (const text of ["github/core", "read from the provider", "outside usage"]) await shows(page, ".pool", text);
  await daemon.post("report", { provider: "github", status: 429, headers: { "retry-after": "600" } });
  await page.locator(".notice").waitFor();
});

test("it follows a log that has been trimmed", async (t) => {
  const daemon = await Daemon.start(t, pool(POOL, 1000));
  for (let call = 0; call < 210; call++) await daemon.ask("early", POOL, 1);
  const page = await open(t, browser, daemon);
  // The daemon trims at its own pace, so its answer for a start that is gone is played here.
  await page.route(/after_sequence=[1-9]/, (route) => route.fulfill({ status: 400 }));
  await page.reload();
  await daemon.ask("late", POOL, 1);
  await shows(page, "#decisions", "late");
});

test("hostile names stay text", async (t) => {
  const names = ["<img src=x onerror=alert(1)>", `"'><svg onload=alert(1)>`, "\u202egnp.exe", "W".repeat(256)];
  const id = "a/<script>alert(1)</script>";
  const daemon = await Daemon.start(t, pool(id, 4));
  const page = await open(t, browser, daemon, { viewport: { width: 360, height: 800 } });
  for (const name of [...names, ...names]) await daemon.ask(name, id, 1, { scope: name, ...CRITICAL });
  for (const name of names) {
    for (const place of [".spenders", "#held", "#decisions"]) await shows(page, `${place} bdi`, name);
    await daemon.post("pause", { identity: name, reason: name });
    for (const place of ["#queue", "#blocks"]) await shows(page, `${place} bdi`, name);
  }
  await shows(page, "h3", id);
  assert.equal(await page.locator("main :is(img, script, [onload])").count(), 0);
  await assertUsable(page);
});

test("it says when the daemon is gone, and catches up when it is back", async (t) => {
  const daemon = await Daemon.start(t, pool(POOL, 1000));
  const page = await open(t, browser, daemon);
  await shows(page, "#link", "Live");
  await daemon.kill();
  await shows(page, "#link", "Reconnecting");
  await daemon.launch();
  await daemon.ask("after", POOL, 7);
  await shows(page, "#decisions", "after");
  await shows(page, ".pool", "993 of 1,000");
  await shows(page, "#link", "Live");
});

test("it signs in by keyboard, keeps the token out of URLs, and signs out on revocation", async (t) => {
  const [reader, agent] = ["reader", "agent"].map((role) =>
    JSON.parse(execFileSync(process.env.FOREPACE_BIN, ["token", role, "--role", role, "--json"])),
  );
  const daemon = await Daemon.start(t, pool(POOL, 1000) + reader.config + agent.config);
  const page = await open(t, browser, daemon);
  const urls = [];
  page.on("request", (request) => urls.push(request.url()));
  await shows(page, "h1", "needs a token");
  await assertUsable(page);
  for (const [token, selector, text] of [
    ["wrong é☃", "#refusal", "not valid"],
    [agent.token, "#refusal", "may not read"],
    [reader.token, ".pool", POOL],
  ]) {
    await page.keyboard.insertText(token);
    await page.keyboard.press("Enter");
    await shows(page, selector, text);
  }
  await page.reload();
  await shows(page, ".pool", POOL);
  assert.equal(await page.getByRole("button", { name: /Pause/ }).count(), 0);
  await daemon.configure(pool(POOL, 1000) + agent.config);
  await shows(page, "#refusal", "not valid");
  assert.ok(!(await page.content()).includes(POOL));
  assert.ok(!urls.some((url) => url.includes(reader.token)));
});

test("a thousand pools are paged and filtered by keyboard", async (t) => {
  const ids = Array.from({ length: 1000 }, (_, index) => `many/pool-${String(index).padStart(3, "0")}`);
  const daemon = await Daemon.start(t, ids.map((id) => pool(id, 10)).join(""));
  await daemon.ask("greedy", "many/pool-777", 10, CRITICAL);
  const page = await open(t, browser, daemon);
  await shows(page, ".pool:first-child", /many\/pool-777.*greedy/);
  assert.equal(await page.locator(".pool").count(), 6);
  // Past "Pause calls", the filter, each pool's button and "Previous".
  for (const key of [...Array(10).fill("Tab"), "Enter"]) await page.keyboard.press(key);
  await shows(page, "#range", "7 to 12 of 1000");
  await page.getByLabel("Filter pools by name").fill("POOL-42");
  await shows(page, "#range", "1 to 6 of 10");
});

test("a flood of events is sampled, and a refusal within it is still shown", async (t) => {
  const daemon = await Daemon.start(t, pool(POOL, 1e9) + DENY_CI);
  const page = await open(t, browser, daemon);
  await shows(page, "#link", "Live");
  // The page measures a flood by its own clock. Stopping that makes this one a flood on the slowest machine too.
  await page.evaluate(() => {
    const now = performance.now();
    performance.now = () => now;
  });
  for (let round = 0; round < 25; round++) {
    await Promise.all(Array.from({ length: 20 }, () => daemon.ask("flood", POOL, 1)));
  }
  await daemon.ask("ci", POOL, 1);
  await shows(page, "#sampled", "a sample");
  await shows(page, "#held", /Denied\s*ci/);

  await page.getByRole("button", { name: "Freeze" }).click();
  await daemon.ask("ci", POOL, 5);
  await daemon.ask("flood", POOL, 9e8, CRITICAL);
  await shows(page, ".gauge", "90% used");
  assert.doesNotMatch(await page.locator("#held").textContent(), /×2/);
  await page.getByRole("button", { name: "Follow" }).click();
  await shows(page, "#held", "×2");
});

test("it shows the queue, a pool at its limit, budgets and history, and an operator can step in", async (t) => {
  const budget = `[[budgets]]\nname = "daily"\npool = "${POOL}"\nidentity = "*"\nlimit = 500\nwindow = "24h"\n`;
  const daemon = await Daemon.start(t, pool(POOL, 100, "1h", "bucket") + pool("acme/tokens", 1e6) + budget);
  const page = await open(t, browser, daemon);
  const card = page.locator(".pool", { hasText: POOL });
  await daemon.ask("crawler", POOL, 100, CRITICAL);
  const costs = { [POOL]: 50, "acme/tokens": 1 };
  // It is still held when the daemon is killed.
  daemon.post("ask", { identity: "web", urgency: "high", costs, max_wait: "1h" }).catch(() => {});
  await shows(page, "#queue li", /high\s*web\s*waited \d+\ss\s*For the limit of acme\/requests\s*Goes in \d/);
  await shows(page, "#headline .alarm", "call of web has waited");
  await shows(page, ".pool", /At its limit.*its queue of 1 call clears in about \d/);
  assert.doesNotMatch(await card.textContent(), /runs out|reset/i);
  assert.doesNotMatch(await page.locator(".pool", { hasText: "acme/tokens" }).textContent(), /queue/);
  await shows(page, "#budgets li", /daily\s*crawler.*100.* of 500/);
  await daemon.post("report", {
    provider: "acme",
    costs: { [POOL]: 0 },
    status: 429,
    headers: { "retry-after": "600" },
  });
  await shows(page, ".history figure", /Last week peak \d+%, 1 refusal/);
  await page.getByRole("button", { name: `Resume ${POOL}` }).click();
  await shows(page, "#outcome", "Lifted the pause after a refusal");

  await page.getByRole("button", { name: `Pause ${POOL}` }).click();
  await assertUsable(page);
  for (const duration of ["soon", "10m"]) {
    await page.getByLabel("For how long").fill(duration);
    await page.keyboard.press("Enter");
    await shows(page, ...(duration === "soon" ? ["#pause-error", "not a duration"] : ["#blocks", "for another 10"]));
  }
  assert.match((await daemon.ask("ci", POOL, 1)).reason, /is paused/);
  await page.setViewportSize({ width: 340, height: 900 });
  await assertUsable(page);
  await page.locator("#blocks button").click();
  await page.locator("#blocks li").waitFor({ state: "detached" });
  assert.doesNotMatch((await daemon.ask("ci", POOL, 1)).reason, /paused/);
});

test("it shows the money spent, by identity, scope and model, and a budget's overshoot", async (t) => {
  const prices = `[prices."openai/*"]\ninput = 0\noutput = 10\n`;
  const daemon = await Daemon.start(t, `${prices}[[budgets]]\nidentity = "*"\nmoney = 5\nwindow = "24h"\n`);
  const costs = { "openai/<b>big/tokens": 550_000 };
  await daemon.post("report", { identity: "crawler", scope: "team:search", costs });
  const page = await open(t, browser, daemon, { viewport: { width: 340, height: 900 } });
  await shows(page, "#spend-total", "5.50 USD");
  for (const name of ["crawler", "team:search", "openai/<b>big"]) await shows(page, "#spend tr", `${name}5.50`);
  await shows(page, "#budgets li", "over by 0.50");
  await assertUsable(page);
});
