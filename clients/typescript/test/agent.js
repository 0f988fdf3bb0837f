// One process of a load: `agent.js URL CALLS [governed]`. Prints how many calls completed.

import { text } from "node:stream/consumers";

import { Octokit } from "@octokit/rest";
import { governedFetch } from "forepace";

const [baseUrl, calls, governed] = process.argv.slice(2);
const request = governed ? { fetch: governedFetch({ provider: "github" }) } : {};
const octokit = new Octokit({ baseUrl, request, log: { error() {} } });

// All processes start together, however long their imports took.
process.send("ready");
await text(process.stdin);
const get = () => octokit.repos.get({ owner: "acme", repo: "web" });
const results = await Promise.allSettled(Array.from({ length: Number(calls) }, get));
console.log(results.filter(({ status }) => status === "fulfilled").length);
