// Describes a request by its sizes and names, from which the daemon works out pools and costs.

import { create } from "@bufbuild/protobuf";

import { amount, dig, isObject, items, parse } from "./json.js";
import * as privacy from "./privacy.js";
import { CallDescriptionSchema, type CallDescription } from "./v1/call_pb.js";

export const APIS = ["github", "openai", "anthropic", "gemini", "openrouter", "generic"] as const;
export type Api = (typeof APIS)[number];

export const CHARACTERS_PER_TOKEN = 4;
/** About what an image costs. Its length in base64 says nothing. */
const ATTACHMENT_CHARACTERS = 1500 * CHARACTERS_PER_TOKEN;

/** The body of any other request is left alone. */
const MODEL_ROUTE =
  /\/(completions|responses|embeddings|messages|moderations|images|audio)(\/|$)|\/models\/.+:\w+$/;
/** In the order in which a provider's cache reads them. */
const PROMPT_FIELDS = [
  ...["tools", "system", "instructions", "systemInstruction", "system_instruction"],
  ...["messages", "input", "prompt", "contents", "content", "requests"],
];
const CAP_FIELDS = ["max_tokens", "max_completion_tokens", "max_output_tokens", "maxOutputTokens"];

export interface Call {
  description: CallDescription;
  /** Whether the body of its reply may tell what it used. */
  metered: boolean;
}

export async function describe(
  url: URL,
  request: Request | undefined,
  init: RequestInit | undefined,
  { provider, api }: { provider?: string; api?: Api },
): Promise<Call> {
  const route = url.pathname.replace(/\/+$/, "");
  const description = create(CallDescriptionSchema, {
    provider,
    api,
    host: url.hostname,
    method: (init?.method ?? request?.method ?? "GET").toUpperCase(),
    route: privacy.route(route),
  });
  if (!MODEL_ROUTE.test(route)) return { description, metered: route.endsWith("/graphql") };
  const body = parse(await bodyText(request, init));
  if (!isObject(body)) {
    if (init?.body instanceof FormData) description.model = privacy.model(init.body.get("model"));
    return { description, metered: false };
  }

  const prompt = PROMPT_FIELDS.flatMap((field) => items(body[field]));
  description.model = privacy.model(body.model);
  description.promptTokens = tokens(prompt);
  description.cacheableTokens = tokens(cacheable(body, prompt));
  description.stream = body.stream === true || route.endsWith(":streamGenerateContent");
  const options = body.generationConfig ?? body.generation_config ?? body;
  const cap = Math.max(...CAP_FIELDS.map((field) => amount(dig(options, field)) ?? 0));
  const choices = amount(dig(options, "n") ?? dig(options, "candidateCount"));
  if (cap) description.maxOutputTokens = cap * (choices || 1);
  return { description, metered: true };
}

/** Empty for an upload, which can be read only once. */
async function bodyText(request: Request | undefined, init?: RequestInit): Promise<string> {
  const body = init?.body;
  if (typeof body === "string") return body;
  if (body instanceof Uint8Array || body instanceof ArrayBuffer || body instanceof Blob) {
    return new Response(body).text();
  }
  return !body && request ? request.clone().text() : "";
}

/** The prompt up to its last mark for the cache. The last part is new, even if it is marked. */
function cacheable(body: unknown, prompt: unknown[]): unknown[] {
  const end = dig(body, "cache_control") ? prompt.length : prompt.findLastIndex(marked) + 1;
  return prompt.slice(0, Math.min(end, prompt.length - 1));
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
      characters += isAttachment(value) ? ATTACHMENT_CHARACTERS : textLength(value);
    } else if (value !== undefined && value !== null) {
      characters += CHARACTERS_PER_TOKEN;
    }
  }
  return Math.ceil(characters / CHARACTERS_PER_TOKEN);
}

/** As many ASCII characters as take the same tokens. One of Chinese takes a whole token. */
export function textLength(text: string): number {
  return Math.floor((3 * Buffer.byteLength(text) - text.length) / 2);
}

function isAttachment(text: string): boolean {
  return text.length > ATTACHMENT_CHARACTERS && !/[^\w+/=-]/.test(text.replace(/^data:[^,]*,/, ""));
}
