// The real daemon, the local API, and a stand-in daemon that shows what the client sends.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import { create, fromBinary, toBinary, toJson } from "@bufbuild/protobuf";
import { Server, ServerCredentials } from "@grpc/grpc-js";

import { Governor } from "forepace";
import { Governor as Service } from "../dist/v1/governor_pb.js";
import { Verdict } from "../dist/v1/types_pb.js";

export const ROOT = resolve(import.meta.dirname, "../../..");
export const TESTING = join(ROOT, "clients/testing");
const BINARY = resolve(process.env.FOREPACE_BIN ?? join(ROOT, "target/debug/forepace"));
const PATIENCE_MS = 90_000;

// No test may reach the developer's own daemon or account.
for (const name of Object.keys(process.env)) {
  if (/^(FOREPACE|OPENAI|ANTHROPIC|GITHUB)_/.test(name)) delete process.env[name];
}

export const run = promisify(execFile);

export async function eventually(check) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const result = await check();
    if (result) return result;
    assert.ok(Date.now() < deadline, "waited in vain");
    await sleep(50);
  }
}

export async function firstLine(child) {
  for await (const line of createInterface(child.stdout)) return line;
  assert.fail(`${child.spawnfile} printed nothing`);
}

const folders = [];
process.on("exit", () => folders.forEach((path) => rmSync(path, { recursive: true })));

export function folder() {
  folders.push(mkdtempSync(join(tmpdir(), "forepace-")));
  return folders.at(-1);
}

export function setVariables(t, variables) {
  Object.assign(process.env, variables);
  t.after(() => Object.keys(variables).forEach((name) => delete process.env[name]));
}

export async function startDaemon(t, { config = "", address, cwd = folder() } = {}) {
  // Held throughout, so that nothing else can take the port during a restart.
  address ??= await heldAddress(t);
  writeFileSync(join(cwd, "forepace.toml"), readFileSync(join(TESTING, "forepace.toml")) + config);
  let child, http;
  const get = (path) => fetch(`http://${http}/v1/${path}`, { headers: { connection: "close" } });
  const daemon = {
    async start() {
      const places = ["--config", "forepace.toml", "--data-dir", "data"];
      const listeners = ["--grpc", address, "--http", "127.0.0.1:0"];
      const stdio = ["ignore", "pipe", "inherit"];
      child = spawn(BINARY, ["serve", ...places, ...listeners], {
        cwd,
        stdio,
        env: { RUST_LOG: "error" },
      });
      [, address, http] = /grpc=(\S+) http=(\S+)/.exec(await firstLine(child));
      daemon.endpoint = `http://${address}`;
    },
    async kill() {
      if (child.kill("SIGKILL")) await once(child, "exit");
    },
    freeze: () => child.kill("SIGSTOP"),
    governor(options) {
      const governor = new Governor({
        endpoint: daemon.endpoint,
        retryForMs: 60_000,
        ...options,
      });
      t.after(() => governor.close());
      return governor;
    },
    async pool(id) {
      return (await (await get(`pools?pool_id=${id}`)).json()).pools[0];
    },
    async money() {
      return (await (await get("usage")).json()).spend.total;
    },
    async events(type) {
      const reply = await get(`events?after_sequence=0&stop_at_end=true&types=${type}`);
      const lines = [...(await reply.text()).matchAll(/^data: ?(.+)$/gm)];
      return lines.map(([, data]) => JSON.parse(data)[type]);
    },
    /** What each lease was settled at, once at least so many are. */
    async spent(leases = 0) {
      const settled = await eventually(async () => {
        const found = (await daemon.events("usage_observed")).filter((usage) => usage.lease_id);
        return found.length >= leases && found;
      });
      return settled.map(({ costs }) =>
        Object.fromEntries(costs.map((c) => [c.pool_id, c.amount])),
      );
    },
  };
  t.after(daemon.kill);
  await daemon.start();
  return daemon;
}

/** Its clock stands still for the first `atOnce` calls. Other settings go by their own names. */
export async function startApi(t, { atOnce = 0, ...others } = {}) {
  const stdio = ["pipe", "pipe", "inherit"];
  const settings = JSON.stringify({ at_once: atOnce, ...others });
  const child = spawn("python3", ["-m", "api", settings], { cwd: TESTING, stdio });
  t.after(() => child.kill());
  const url = await firstLine(child);
  const get = (path) => async () => (await fetch(`${url}/${path}`)).json();
  return { url, tally: get("tally"), billed: get("billed") };
}

/**
 * Records calls. An ask gets the next of `script`, an answer or a status, or else approval. Reports
 * wait for the promise `answering`, if there is one.
 */
export async function startSpy(t) {
  const spy = { asks: [], reports: [], metadata: [], script: [] };
  const server = new Server();
  const serve = ({ name, input, output }, handle) =>
    server.register(
      `/${Service.typeName}/${name}`,
      async (call, respond) => {
        const answer = await handle(call.request, call.metadata);
        if (typeof answer === "number") respond({ code: answer });
        else respond(null, answer);
      },
      (answer) => Buffer.from(toBinary(output, create(output, answer))),
      (bytes) => toJson(input, fromBinary(input, bytes), { useProtoFieldName: true }),
      "unary",
    );
  serve(Service.method.ask, (ask, metadata) => {
    spy.asks.push(ask);
    spy.metadata.push(metadata.getMap());
    const approval = { verdict: Verdict.APPROVE, leaseId: "lease", leaseTtl: { seconds: 600n } };
    return spy.script.shift() ?? approval;
  });
  serve(Service.method.report, async (report) => {
    await spy.answering;
    return { applied: spy.reports.push(report) > 0 };
  });
  const bind = promisify(server.bindAsync.bind(server));
  const port = await bind("127.0.0.1:0", ServerCredentials.createInsecure());
  spy.governor = new Governor({ endpoint: `127.0.0.1:${port}`, retryForMs: 60_000 });
  // A report that is under way gets its answer, or it would be retried for a minute.
  t.after(() => promisify(server.tryShutdown.bind(server))());
  return spy;
}

/**
 * An address that refuses connections until a server names it. Its port is bound as the near end of
 * a connection, so the system gives it to nobody else.
 */
async function heldAddress(t) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = connect({
    host: "127.0.0.1",
    port: server.address().port,
    localAddress: "127.0.0.1",
  });
  await once(socket, "connect");
  t.after(() => server.close() && socket.destroy());
  return `127.0.0.1:${socket.localPort}`;
}

/** A URL that refuses connections. */
export const nowhere = async (t) => `http://${await heldAddress(t)}`;
