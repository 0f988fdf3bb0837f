import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { test } from "node:test";

import { status } from "@grpc/grpc-js";

import { Governor, UnreachableError } from "forepace";
import { Connection } from "../dist/connection.js";
import { Verdict } from "../dist/v1/types_pb.js";
import {
  eventually,
  folder,
  nowhere,
  run,
  setVariables,
  startDaemon,
  startSpy,
  TESTING,
} from "./support.js";

const SLOT = { "acme/slots": 1 };
const leaseId = (governor, costs = { "acme/requests": 1 }) => governor.lease(costs, ({ id }) => id);

test("an unreachable daemon is a clear error", async (t) => {
  const endpoint = await nowhere(t);
  const error = await leaseId(new Governor({ endpoint, retryForMs: 200 })).catch((e) => e);
  assert.ok(error instanceof UnreachableError);
  assert.ok(error.message.includes(`${endpoint}; start \`forepace serve\``));
});

test("failing open warns once, and is governed again later", async (t) => {
  const daemon = await startDaemon(t);
  const warnings = t.mock.method(process, "emitWarning", () => {}).mock;
  setVariables(t, { FOREPACE_FAIL_OPEN: "True" });
  const governor = daemon.governor({ retryForMs: 200 });
  await daemon.kill();
  for (let call = 0; call < 3; call++) assert.equal(await leaseId(governor), undefined);
  assert.equal(warnings.callCount(), 1);
  await daemon.start();
  await eventually(() => leaseId(governor));
});

test("a lease and a waiter outlive a restart", async (t) => {
  const daemon = await startDaemon(t);
  const governor = daemon.governor();
  let waiter, restart;
  await governor.lease({ ...SLOT, "acme/tokens": 900 }, async (lease) => {
    waiter = leaseId(governor, SLOT);
    await eventually(async () => (await daemon.pool("acme/slots")).waiters);
    await daemon.kill();
    restart = daemon.start();
    lease.report({ costs: { "acme/tokens": 40 } });
  });
  await restart;
  assert.ok(await waiter);
  assert.equal((await daemon.pool("acme/tokens")).remaining, 100_000 - 40);
});

test("long waits give one warning with the reason", async (t) => {
  const governor = (await startDaemon(t)).governor();
  const warnings = t.mock.method(process, "emitWarning", () => {}).mock;
  let waiters;
  await governor.lease(SLOT, async () => {
    waiters = Array.from({ length: 4 }, () => leaseId(governor, SLOT));
    await eventually(() => warnings.callCount());
  });
  assert.ok((await Promise.all(waiters)).every(Boolean));
  assert.equal(warnings.callCount(), 1);
  assert.match(warnings.calls[0].arguments[0], /has waited 5 s.*acme\/slots/);
});

test("a waiter gives up on a frozen daemon", async (t) => {
  const daemon = await startDaemon(t);
  t.mock.method(process, "emitWarning", () => {});
  const governor = daemon.governor({ retryForMs: 1000 });
  await governor.lease(SLOT, async () => {
    const waiter = leaseId(governor, SLOT);
    await eventually(async () => (await daemon.pool("acme/slots")).waiters);
    daemon.freeze();
    await assert.rejects(waiter, UnreachableError);
  });
});

test("a frozen daemon is not waited for a second time", async (t) => {
  const daemon = await startDaemon(t);
  const attempts = t.mock.method(Connection.prototype, "attempt").mock;
  daemon.freeze();
  await assert.rejects(leaseId(daemon.governor({ retryForMs: 2000 })), UnreachableError);
  assert.equal(attempts.callCount(), 1);
});

test("retries keep the request id", async (t) => {
  const spy = await startSpy(t);
  spy.script = [status.UNAVAILABLE, status.RESOURCE_EXHAUSTED, { verdict: Verdict.THROTTLE }];
  await leaseId(spy.governor);
  await leaseId(spy.governor);
  const ids = spy.asks.map((ask) => ask.request_id);
  assert.deepEqual(
    ids.map((id) => id === ids[0]),
    [true, true, true, true, false],
  );
  assert.equal(spy.asks[0].max_wait, "3600s");
});

test("Unix socket", async (t) => {
  const socket = join(folder(), "g.sock");
  const daemon = await startDaemon(t, { address: `unix:${socket}` });
  assert.ok(await leaseId(daemon.governor({ endpoint: `unix://${socket}` })));
  assert.ok(await leaseId(daemon.governor({ endpoint: `unix:${relative(".", socket)}` })));
});

test("TLS and token", async (t) => {
  const cwd = folder();
  await run(join(TESTING, "certificate"), { cwd });
  const config = `
    [access.tls]
    cert_file = "cert.pem"
    key_file = "key.pem"
    [access.tokens.ci]
    sha256 = "${createHash("sha256").update("open-sesame").digest("hex")}"
    role = "agent"`;
  const daemon = await startDaemon(t, { cwd, config });
  const saved = join(cwd, "saved.pem");
  setVariables(t, {
    FOREPACE_ENDPOINT: daemon.endpoint.replace("http://127.0.0.1", "https://localhost"),
    FOREPACE_TOKEN: "open-sesame\n",
  });
  await assert.rejects(leaseId(new Governor({ retryForMs: 0 })), UnreachableError);

  setVariables(t, { FOREPACE_CA_FILE: saved });
  const pem = readFileSync(join(cwd, "cert.pem"), "utf8");
  for (const encoding of ["utf8", "utf16le"]) {
    writeFileSync(saved, `\uFEFF${pem.replaceAll("\n", "\r\n")}`, encoding);
    assert.ok(await leaseId(new Governor()));
  }
  const stranger = new Governor({ token: "wrong", failOpen: true });
  await assert.rejects(leaseId(stranger), { code: "UNAUTHENTICATED" });
});

for (const [name, value, complaint] of [
  ["FOREPACE_ENDPOINT", "http://me:secret@localhost", "endpoint must be"],
  ["FOREPACE_ENDPOINT", "localhost:99999", "endpoint must be"],
  ["FOREPACE_TOKEN", "my secret", "token must be"],
  ["FOREPACE_URGENCY", "urgent", "background, normal, high, critical"],
  ["FOREPACE_FAIL_OPEN", "maybe", "FOREPACE_FAIL_OPEN must be"],
]) {
  test(`${name}=${value} is refused, and no secret is shown`, (t) => {
    setVariables(t, { [name]: value });
    assert.throws(
      () => new Governor(),
      ({ message }) => message.includes(complaint) && !message.includes("secret"),
    );
  });
}
