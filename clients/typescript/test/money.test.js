// A money budget, under the real packages and against the real daemon.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";

import { governedFetch } from "forepace";
import { TESTING, startApi, startDaemon } from "./support.js";

const PLAN = JSON.parse(readFileSync(join(TESTING, "money.json")));
const PRICES = Object.entries(PLAN.prices);
const CONFIG = `
[[budgets]]
identity = "*"
money = ${PLAN.cap}
window = "24h"
[prices."*/m"]
${PRICES.map(([kind, price]) => `${kind} = ${price}`).join("\n")}`;
const MESSAGE = { model: "m", messages: [{ role: "user", content: "Hello there. ".repeat(400) }] };

for (const { provider, options, excess } of PLAN.cases) {
  test(`parallel calls stay under the cap: ${provider} ${JSON.stringify(options)}`, async (t) => {
    const [daemon, api] = await Promise.all([
      startDaemon(t, { config: CONFIG }),
      startApi(t, PLAN.api),
    ]);
    const fetch = governedFetch({ governor: daemon.governor(), provider, maxWaitMs: 90_000 });
    const settings = { apiKey: "key", maxRetries: 0, fetch };
    const endpoint =
      provider === "openai"
        ? new OpenAI({ baseURL: `${api.url}/v1`, ...settings }).chat.completions
        : new Anthropic({ baseURL: api.url, ...settings }).messages;

    let unasked = PLAN.calls;
    const work = async () => {
      while (unasked-- > 0) {
        try {
          const reply = await endpoint.create({ ...MESSAGE, ...options });
          if (options.stream) for await (const event of reply) assert.ok(event);
        } catch (error) {
          assert.match(String(error.cause ?? error), /money budget/);
        }
      }
    };
    await Promise.all(Array.from({ length: PLAN.at_once }, work));
    await daemon.spent((await api.tally()).served);
    await daemon.kill();
    await daemon.start();

    const [billed, total] = [await api.billed(), await daemon.money()];
    const bill = PRICES.reduce((sum, [kind, price]) => sum + (billed[kind] * price) / 1e6, 0);
    assert.ok(billed.cached_input > 0);
    assert.ok(0.8 * PLAN.cap <= bill && bill <= PLAN.cap, `the bill is ${bill}`);
    assert.ok(bill - 1e-9 <= total && total <= bill * (1 + excess) + 1e-9, `${total} of ${bill}`);
  });
}
