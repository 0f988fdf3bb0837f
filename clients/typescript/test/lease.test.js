import assert from "node:assert/strict";
import { test } from "node:test";

import { DeniedError, RejectedError, ThrottledError } from "forepace";
import { eventually, nowhere, setVariables, startDaemon } from "./support.js";

const ONE = { "acme/requests": 1 };
const SLOT = { "acme/slots": 1 };
const forbidden = () => assert.fail("ran without approval");

test("settles at what is reported, and otherwise at the estimate", async (t) => {
  const daemon = await startDaemon(t);
  const costs = { "acme/requests": 2, "acme/tokens": 900 };
  const result = await daemon.governor().lease(costs, async (lease) => {
    lease.report({ costs: { "acme/tokens": 40 } });
    return (await daemon.pool("acme/tokens")).leased;
  });
  assert.equal(result, 900);
  assert.equal((await daemon.pool("acme/tokens")).remaining, 100_000 - 40);
  assert.equal((await daemon.pool("acme/requests")).remaining, 998);
});

test("refunds only a call that was never made", async (t) => {
  const daemon = await startDaemon(t);
  const [governor, url] = [daemon.governor(), await nowhere(t)];
  await governor.lease(ONE, (lease) => lease.cancel());
  await assert.rejects(
    governor.lease(ONE, () => fetch(url)),
    /fetch failed/,
  );
  await assert.rejects(
    governor.lease(ONE, () => Promise.reject(new Error("lost"))),
    /lost/,
  );
  assert.equal((await daemon.pool("acme/requests")).remaining, 999);
});

test("a denial has its reason", async (t) => {
  const governor = (await startDaemon(t)).governor();
  const error = await governor.lease(ONE, forbidden, { scope: "scraping" }).catch((e) => e);
  assert.ok(error instanceof DeniedError);
  assert.match(error.reason, /scraping is not allowed/);
  assert.deepEqual([error.rule, error.fallbacks], ["no-scraping", ["acme/tokens"]]);
});

test("bad input is rejected even when failing open", async (t) => {
  const governor = (await startDaemon(t)).governor({ failOpen: true });
  await assert.rejects(governor.lease({ "acme/request": 1 }, forbidden), RejectedError);
  await assert.rejects(governor.lease({ "acme/tokens": NaN }, forbidden), /acme\/tokens/);
  await assert.rejects(governor.lease(ONE, forbidden, { maxWaitMs: -1 }), /maxWaitMs/);
});

test("waits for the reset, unless maxWaitMs is too short", async (t) => {
  const governor = (await startDaemon(t)).governor({ urgency: "critical" });
  const started = performance.now();
  await governor.lease({ "acme/scarce": 1 }, () => {});
  await governor.lease({ "acme/scarce": 1 }, () => {});
  assert.ok(performance.now() - started > 1900);

  await governor.lease({ "acme/requests": 1000 }, () => {});
  const error = await governor.lease(ONE, forbidden, { maxWaitMs: 300_000 }).catch((e) => e);
  assert.ok(error instanceof ThrottledError);
  assert.ok(error.waitMs > 300_000 && error.waitMs <= 601_000);
});

test("a throttle has its fallbacks", async (t) => {
  const governor = (await startDaemon(t)).governor({ scope: "backfill" });
  const error = await governor.lease(ONE, forbidden, { maxWaitMs: 0 }).catch((e) => e);
  assert.ok(error instanceof ThrottledError);
  assert.deepEqual(error.fallbacks, ["acme/tokens"]);
});

test("variables say who asks", async (t) => {
  const daemon = await startDaemon(t);
  setVariables(t, { FOREPACE_IDENTITY: "ci", FOREPACE_SCOPE: "web", FOREPACE_URGENCY: "High" });
  await daemon.governor().lease(ONE, () => {}, { labels: { job: "lint" } });
  const [{ identity, scope, urgency, labels }] = await daemon.events("intent_decided");
  assert.deepEqual(
    [identity, scope, urgency, labels],
    ["ci", "web", "URGENCY_HIGH", { job: "lint" }],
  );
});

test("renews the lease of a long call", async (t) => {
  const daemon = await startDaemon(t);
  const outlast = () => eventually(async () => (await daemon.events("lease_renewed")).length > 3);
  // A renewal is due every 5 s, and may be 10 s late. The fourth comes after the first lifetime.
  await daemon.governor().lease(ONE, outlast, { leaseTtlMs: 15_000 });
  assert.deepEqual(await daemon.events("lease_expired"), []);
});

test("an aborted wait leaves the queue", async (t) => {
  const daemon = await startDaemon(t);
  const [governor, abort] = [daemon.governor(), new AbortController()];
  const waiters = async () => (await daemon.pool("acme/slots")).waiters;
  await governor.lease(SLOT, async () => {
    const waiter = governor.lease(SLOT, forbidden, { signal: abort.signal });
    await eventually(waiters);
    abort.abort(new Error("enough"));
    await assert.rejects(waiter, /enough/);
    await eventually(async () => !(await waiters()));
  });
  assert.equal((await daemon.pool("acme/slots")).remaining, 1);
});
