// A real daemon, and real Chromium looking at it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

import axe from "axe-core";
import { chromium } from "playwright-core";

export const launch = () => chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });

export const pool = (id, limit, window = "10m", kind = "fixed") =>
  `[pools.${JSON.stringify(id)}]\nlimit = ${limit}\nkind = "${kind}"\n${window ? `window = "${window}"\n` : ""}`;

/** Its port is bound as the near end of a connection, so nothing else can take it while a daemon restarts. */
async function heldAddress(test) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = connect({ host: "127.0.0.1", port: server.address().port, localAddress: "127.0.0.1" });
  await once(socket, "connect");
  test.after(() => server.close() && socket.destroy());
  return `127.0.0.1:${socket.localPort}`;
}

export class Daemon {
  /** It stops when the test ends. */
  static async start(test, config) {
    const daemon = new Daemon();
    daemon.address = await heldAddress(test);
    daemon.directory = await mkdtemp(join(tmpdir(), "forepace-page-"));
    test.after(async () => {
      await daemon.kill();
      await rm(daemon.directory, { recursive: true });
    });
    await daemon.configure(config);
    await daemon.launch();
    return daemon;
  }

  configure(config) {
    return writeFile(join(this.directory, "forepace.toml"), config);
  }

  async launch() {
    const flags = `serve --config forepace.toml --data-dir data --grpc 127.0.0.1:0 --http ${this.address}`;
    const options = { cwd: this.directory, env: { RUST_LOG: "warn" }, stdio: ["ignore", "pipe", "inherit"] };
    this.process = spawn(process.env.FOREPACE_BIN, flags.split(" "), options);
    this.exited = once(this.process, "exit");
    for await (const line of createInterface(this.process.stdout)) {
      [, this.grpc, this.address] = line.match(/grpc=(\S+) http=(\S+)/);
      this.url = `http://${this.address}/`;
      return;
    }
    assert.fail("the daemon did not start");
  }

  async kill() {
    this.process.kill("SIGKILL");
    await this.exited;
  }

  async post(path, body) {
    const response = await fetch(`${this.url}v1/${path}`, { method: "POST", body: JSON.stringify(body) });
    assert.equal(response.status, 200, await response.clone().text());
    return response.json();
  }

  ask(identity, poolId, cost, more = {}) {
    return this.post("ask", { identity, costs: { [poolId]: cost }, ...more });
  }
}

/** Opens the page. The test fails on a script's error, a breach of the content policy, or a request elsewhere. */
export async function open(test, browser, daemon, options = {}) {
  const page = await browser.newPage(options);
  const faults = [];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => {
    if (line.type() === "error" && !line.text().startsWith("Failed to load resource")) faults.push(line.text());
  });
  page.on("request", (request) => request.url().startsWith(daemon.url) || faults.push(request.url()));
  test.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(daemon.url);
  return page;
}

export const shows = (page, selector, text) => page.locator(selector, { hasText: text }).first().waitFor();

/** Contrast, names, roles and landmarks, and that nothing sticks out at the side. */
export async function assertUsable(page) {
  // A change of size reaches the page's script with the next frame.
  await page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve))));
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ preload: false }));
  assert.deepEqual(
    violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`),
    [],
  );
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= document.documentElement.clientWidth));
}
