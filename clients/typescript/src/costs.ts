// Which pools a request draws on, and about how much.

import { unescape } from "node:querystring";

import { ForepaceError } from "./errors.js";
import { amount, dig, isObject, items, parse } from "./json.js";

export const APIS = ["github", "openai", "anthropic", "generic"] as const;
export type Api = (typeof APIS)[number];
export type Amounts = Record<string, number>;

const PROVIDER_OF_HOST = new Map([
  ["api.github.com", "github"],
  ["uploads.github.com", "github"],
  ["api.openai.com", "openai"],
  ["openai.azure.com", "azure"],
  ["api.groq.com", "groq"],
  ["api.anthropic.com", "anthropic"],
]);
const API_OF_PROVIDER = new Map<string | undefined, Api>([
  ["github", "github"],
  ["openai", "openai"],
  ["azure", "openai"],
  ["groq", "openai"],
  ["anthropic", "anthropic"],
]);
const GITHUB_POOLS: [RegExp, Amounts][] = [
  [/^(\/api)?\/graphql$/, { graphql: 1 }],
  [/^(\/api\/v3)?\/search\/code$/, { code_search: 1 }],
  [/^(\/api\/v3)?\/search\//, { search: 1 }],
  [/^(\/api\/v3)?\/rate_limit$/, { core: 0 }],
];
// Other requests name a model too, such as those that count tokens, but have limits of their own.
const SPENDS_TOKENS = /\/(completions|responses|embeddings|messages)$/;
const SPENDS_REQUESTS = /\/(images\/generations|audio\/speech|moderations)$/;

const CHARACTERS_PER_TOKEN = 4;
/** About what an image costs. Its length in base64 says nothing. */
const ATTACHMENT_CHARACTERS = 1500 * CHARACTERS_PER_TOKEN;
/** Anthropic charges output as it is made, and `max_tokens` often exceeds a minute's limit. */
const USUAL_OUTPUT_TOKENS = 500;

export interface Estimate {
  /** What the ids of the pools begin with: the provider, and the model if there is one. */
  prefix: string;
  amounts: Amounts;
  /** Whether the body of the reply tells the real cost. */
  metered: boolean;
}

/** Those of the amounts that were asked for, by the ids of their pools. */
export function pools(estimate: Estimate, amounts: Amounts): Amounts {
  return Object.fromEntries(
    Object.entries(amounts)
      .filter(([name]) => name in estimate.amounts)
      .map(([name, value]) => [`${estimate.prefix}/${name}`, value]),
  );
}

export async function estimate(
  url: URL,
  readBody: () => Promise<string>,
  given: { provider?: string; api?: Api },
): Promise<Estimate> {
  const [host, path] = [url.hostname, url.pathname.replace(/\/+$/, "")];
  const known = PROVIDER_OF_HOST.get(host) ?? PROVIDER_OF_HOST.get(host.replace(/^[^.]*\./, ""));
  const provider = given.provider || known;
  if (!provider) {
    throw new ForepaceError(
      `forepace cannot tell which provider ${host} is: set \`provider\` to its name in the ` +
        "daemon's config",
    );
  }
  const api = given.api ?? API_OF_PROVIDER.get(known) ?? API_OF_PROVIDER.get(provider) ?? "generic";
  if (api === "github") {
    const amounts = GITHUB_POOLS.find(([pattern]) => pattern.test(path))?.[1] ?? { core: 1 };
    return { prefix: provider, amounts, metered: "graphql" in amounts };
  }
  const metered = SPENDS_TOKENS.test(path);
  if (api !== "generic" && (metered || SPENDS_REQUESTS.test(path))) {
    const request = parse(await readBody());
    const deployment = /\/deployments\/([^/]+)\//.exec(path)?.[1];
    const model = deployment ? unescape(deployment) : dig(request, "model");
    if (model && typeof model === "string") {
      const counted = metered ? (api === "openai" ? openai : anthropic)(request) : {};
      return { prefix: `${provider}/${model}`, amounts: { requests: 1, ...counted }, metered };
    }
  }
  return { prefix: provider, amounts: { requests: 1 }, metered: false };
}

/** OpenAI charges the larger of the prompt's size and the most that the reply may take. */
function openai(request: unknown): Amounts {
  const caps = ["max_tokens", "max_completion_tokens", "max_output_tokens"];
  const most = Math.max(...caps.map((cap) => amount(dig(request, cap)) ?? 0));
  const prompt = ["instructions", "tools", "messages", "input", "prompt"].map((key) =>
    dig(request, key),
  );
  return { tokens: Math.max(tokens(prompt), most * (amount(dig(request, "n")) || 1)) };
}

/** Input that is read from the cache is free, so what is marked for it does not count. */
function anthropic(request: unknown): Amounts {
  const parts = ["tools", "system", "messages"].flatMap((key) => items(dig(request, key)));
  const cached = dig(request, "cache_control") ? parts.length : parts.findLastIndex(marked) + 1;
  const most = amount(dig(request, "max_tokens")) || USUAL_OUTPUT_TOKENS;
  return {
    input_tokens: tokens(parts.slice(Math.min(cached, parts.length - 1))),
    output_tokens: Math.min(most, USUAL_OUTPUT_TOKENS),
  };
}

function marked(part: unknown): boolean {
  return [part, ...items(dig(part, "content"))].some((block) => dig(block, "cache_control"));
}

function tokens(prompt: unknown[]): number {
  let characters = 0;
  for (const unread = [...prompt]; unread.length > 0;) {
    const value = unread.pop();
    if (isObject(value) || Array.isArray(value)) {
      for (const inner of isObject(value) ? Object.entries(value) : value) unread.push(inner);
    } else if (typeof value === "string") {
      characters += isAttachment(value) ? ATTACHMENT_CHARACTERS : value.length;
    } else if (value !== undefined && value !== null) {
      characters += CHARACTERS_PER_TOKEN;
    }
  }
  return Math.max(Math.ceil(characters / CHARACTERS_PER_TOKEN), 1);
}

function isAttachment(text: string): boolean {
  return text.length > ATTACHMENT_CHARACTERS && !/[^\w+/=-]/.test(text.replace(/^data:[^,]*,/, ""));
}
