// The real packages, against the real daemon.

import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { test } from "node:test";

import Anthropic from "@anthropic-ai/sdk";
import { Octokit } from "@octokit/rest";
import OpenAI from "openai";

import { DeniedError, governedFetch } from "forepace";
import { eventually, firstLine, nowhere, run, startApi, startDaemon } from "./support.js";

const MESSAGE = { model: "m", messages: [{ role: "user", content: "Hi" }] };
const TEXT = "Hello and more and more and more";
const [PROCESSES, CALLS] = [3, 24];

async function setUp(t, provider, options) {
  const [daemon, api] = await Promise.all([startDaemon(t), startApi(t)]);
  return { daemon, api, fetch: governedFetch({ governor: daemon.governor(options), provider }) };
}

async function completed(t, env, ...args) {
  const agents = Array.from({ length: PROCESSES }, () =>
    fork(join(import.meta.dirname, "agent.js"), args, { silent: true, env }),
  );
  t.after(() => agents.forEach((agent) => agent.kill()));
  await Promise.all(agents.map((agent) => once(agent, "message")));
  for (const agent of agents) agent.stdin.end();
  const counts = await Promise.all(agents.map(firstLine));
  return counts.reduce((sum, count) => sum + Number(count), 0);
}

test("governed Octokit processes complete every call and get no 429", async (t) => {
  const { daemon, api } = await setUp(t);
  const env = { FOREPACE_ENDPOINT: daemon.endpoint };
  assert.equal(await completed(t, env, api.url, CALLS, "governed"), PROCESSES * CALLS);
  assert.deepEqual(await api.tally(), { served: PROCESSES * CALLS, refused: 0 });
});

test("the same load ungoverned gets many", async (t) => {
  const api = await startApi(t, { atOnce: PROCESSES * CALLS });
  await completed(t, {}, api.url, CALLS);
  const tally = await api.tally();
  t.diagnostic(JSON.stringify(tally));
  assert.ok(tally.refused >= 10);
});

test("openai", async (t) => {
  const { daemon, api, fetch } = await setUp(t, "openai");
  const { completions } = new OpenAI({ baseURL: `${api.url}/v1`, apiKey: "local", fetch }).chat;
  assert.equal((await completions.create(MESSAGE)).choices[0].message.content, TEXT);
  const streamed = { ...MESSAGE, stream: true, stream_options: { include_usage: true } };
  let text = "";
  for await (const { choices } of await completions.create(streamed)) {
    text += choices[0]?.delta.content ?? "";
  }
  assert.equal(text, TEXT);
  const spent = { "openai/m/requests": 1, "openai/m/tokens": 19 };
  assert.deepEqual(await daemon.spent(2), [spent, spent]);
});

test("anthropic", async (t) => {
  const { daemon, api, fetch } = await setUp(t, "anthropic");
  const { messages } = new Anthropic({ baseURL: api.url, apiKey: "local", fetch });
  assert.equal(await messages.stream({ ...MESSAGE, max_tokens: 100 }).finalText(), TEXT);
  assert.deepEqual(await daemon.spent(1), [
    { "anthropic/m/requests": 1, "anthropic/m/input_tokens": 12, "anthropic/m/output_tokens": 7 },
  ]);
});

test("a denial is the cause of the SDK's error", async (t) => {
  const { api, fetch } = await setUp(t, "github", { scope: "scraping" });
  const denied = ({ cause }) => cause instanceof DeniedError;
  const octokit = new Octokit({ baseUrl: api.url, request: { fetch }, log: { error() {} } });
  await assert.rejects(octokit.request("/user"), denied);
  const openai = new OpenAI({ baseURL: api.url, apiKey: "local", fetch, maxRetries: 0 });
  await assert.rejects(openai.models.list(), denied);
  assert.deepEqual(await api.tally(), { served: 0, refused: 0 });
});

test("a request that never connects is refunded", async (t) => {
  const { daemon, fetch } = await setUp(t, "acme");
  await assert.rejects(fetch(await nowhere(t)), /fetch failed/);
  await eventually(async () => (await daemon.events("lease_cancelled")).length === 1);
});

test("a report survives process.exit() straight after the reply", async (t) => {
  const { daemon, api } = await setUp(t);
  const script = `
    import { governedFetch } from "forepace";
    await governedFetch({ provider: "acme" })("${api.url}");
    process.exit();`;
  const options = { cwd: import.meta.dirname, env: { FOREPACE_ENDPOINT: daemon.endpoint } };
  await run(process.execPath, ["--input-type=module", "-e", script], options);
  assert.deepEqual(await daemon.spent(1), [{ "acme/requests": 1 }]);
});

test("a second account behind a gateway counts tokens", async (t) => {
  const config = '[providers.openai-b]\nkind = "openai"\n';
  const [daemon, api] = await Promise.all([startDaemon(t, { config }), startApi(t)]);
  const fetch = governedFetch({ governor: daemon.governor(), provider: "openai-b" });
  const { responses } = new OpenAI({ baseURL: `${api.url}/v1`, apiKey: "local", fetch });
  assert.equal((await responses.create({ model: "m", input: "Hi" })).output_text, TEXT);
  assert.deepEqual(await daemon.spent(1), [{ "openai-b/m/requests": 1, "openai-b/m/tokens": 19 }]);
});

test("an unknown host needs a provider", async (t) => {
  const { api, fetch } = await setUp(t);
  await assert.rejects(fetch(api.url), /127\.0\.0\.1.*`provider`/);
});
