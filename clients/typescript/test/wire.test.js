// Exactly what goes to the daemon. The Python client is held to the same cases.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { governedFetch } from "forepace";
import { eventually, startSpy, TESTING } from "./support.js";

const cases = JSON.parse(readFileSync(join(TESTING, "cases.json"), "utf8"));
const RESPONSES = "https://api.openai.com/v1/responses";
const EVENTS = { "content-type": "text/event-stream" };
const post = (body, more) => ({ method: "POST", body: JSON.stringify(body), ...more });

async function governed(t, response = new Response(), options = {}) {
  const spy = await startSpy(t);
  const fetch = async () => response;
  return [spy, governedFetch({ governor: spy.governor, fetch, ...options })];
}

for (const { name, options, url, body, call } of cases.requests) {
  test(`description: ${name}`, async (t) => {
    const [spy, fetch] = await governed(t, undefined, options);
    await fetch(url, post(body));
    await fetch(new Request(url, post(body)));
    assert.deepEqual(
      spy.asks.map((ask) => ask.call),
      [call, call],
    );
  });
}

for (const { name, url, status, headers, json, events, early, report } of cases.replies) {
  test(`report: ${name}`, async (t) => {
    const lines = events?.map((event) => `data: ${JSON.stringify(event)}\r\n\r\n`);
    const text = lines?.join("") ?? JSON.stringify(json);
    const bytes = ReadableStream.from([...Buffer.from(text)].map((byte) => Uint8Array.of(byte)));
    const kind = events ? EVENTS : { "content-type": "application/json; charset=utf-8" };
    const response = new Response(bytes, { status, headers: { ...kind, ...headers } });
    const [spy, fetch] = await governed(t, response);
    assert.equal(await (await fetch(url, post({ model: "m" }))).text(), text);
    const reports = early ? [{ status, in_progress: true, ...early }, report] : [report];
    await eventually(() => spy.reports.length >= reports.length);
    assert.deepEqual(
      spy.reports,
      reports.map((each) => ({ lease_id: "lease", ...each })),
    );
  });
}

for (const media of ["application/json", "text/event-stream"]) {
  test(`no reply waits for its report: ${media}`, async (t) => {
    const response = new Response("{}", { headers: { "content-type": media } });
    const [spy, fetch] = await governed(t, response);
    let answer;
    spy.answering = new Promise((resolve) => (answer = resolve));
    assert.equal(await (await fetch(RESPONSES, post({}))).text(), "{}");
    assert.deepEqual(spy.reports, []);
    answer();
    await eventually(() => spy.reports.some((report) => !report.in_progress));
  });
}

test("an image is not counted by its length", async (t) => {
  const [spy, fetch] = await governed(t);
  const input = `data:image/png;base64,${"QUJD".repeat(500_000)}`;
  await fetch(RESPONSES, post({ model: "m", input }));
  assert.equal(spy.asks[0].call.prompt_tokens, 1500);
});

test("of a request, only its description and trace go to the daemon", async (t) => {
  const [spy, fetch] = await governed(t);
  const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
  const headers = { authorization: "Bearer secret", traceparent };
  await fetch(`${RESPONSES}?key=secret`, post({ model: "m", input: "secret" }, { headers }));
  await eventually(() => spy.reports[0]);
  assert.equal(spy.metadata[0].traceparent, traceparent);
  assert.doesNotMatch(JSON.stringify(spy), /secret/);
});

test("a long message is cut, and plain headers are filtered", async (t) => {
  const spy = await startSpy(t);
  const headers = { "Retry-After": 2, Cookie: "id=1" };
  await spy.governor.lease({ "acme/requests": 1 }, (lease) =>
    lease.report({ status: 429, headers, errorMessage: "é ".repeat(600) }),
  );
  assert.equal(spy.reports[0].error_message, "é ".repeat(500));
  assert.deepEqual(spy.reports[0].headers, { "retry-after": "2" });
});

test("a stream holds its lease until it is cancelled", async (t) => {
  const [spy, fetch] = await governed(t, new Response(new ReadableStream(), { headers: EVENTS }));
  const response = await fetch(RESPONSES, post({ model: "m" }));
  assert.ok((await eventually(() => spy.reports[0])).in_progress);
  await response.body.cancel();
  await eventually(() => spy.reports[1]);
  assert.deepEqual(
    spy.reports.slice(1).map(({ usage }) => usage.partial),
    [true],
  );
});

test("a stream that breaks while nobody reads it is settled", async (t) => {
  let source;
  const body = new ReadableStream({ start: (controller) => (source = controller) });
  const [spy, fetch] = await governed(t, new Response(body, { headers: EVENTS }));
  source.enqueue(Buffer.from(": hello\n\n"));
  const response = await fetch(RESPONSES, post({ model: "m" }));
  source.error(new Error("reset"));
  await eventually(() => spy.reports[1]);
  await assert.rejects(response.text(), /reset/);
  assert.equal(spy.reports.length, 2);
});

test("the model of an upload is found", async (t) => {
  const [spy, fetch] = await governed(t);
  const body = new FormData();
  body.set("file", new Blob(["secret"]));
  body.set("model", "whisper-1");
  await fetch("https://api.openai.com/v1/audio/transcriptions", { method: "POST", body });
  assert.equal(spy.asks[0].call.model, "whisper-1");
});
