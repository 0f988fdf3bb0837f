// Reads what a call used from its reply, in any provider's format.

import { CHARACTERS_PER_TOKEN, textLength } from "./call.js";
import { amount, dig, isObject, items } from "./json.js";
import type { CallUsage } from "./v1/call_pb.js";

type Figures = Partial<Omit<CallUsage, "$typeName" | "$unknown">>;

const TEXT_FIELDS = [
  "content",
  "text",
  "thinking",
  "reasoning",
  "reasoning_content",
  "partial_json",
];

/** Takes a whole reply, or each event of a stream. */
export class Usage {
  /** The provider's own fields. A later event overrides an earlier one. */
  #fields: Record<string, unknown> = {};
  #final = false;
  #finished = false;
  #characters = 0;

  read(value: unknown): void {
    const choices = items(dig(value, "choices") ?? dig(value, "candidates"));
    for (const part of [value, ...choices]) this.#characters += characters(part);
    this.#finished ||= choices.some(
      (each) => dig(each, "finish_reason") ?? dig(each, "finishReason"),
    );
    // Anthropic's first event tells the input, long before the output is known.
    const opening = dig(value, "message", "usage");
    const told =
      dig(value, "usage") ??
      dig(value, "x_groq", "usage") ??
      dig(value, "usageMetadata") ??
      dig(value, "data", "rateLimit");
    const fields = told ?? opening;
    if (!isObject(fields)) return;
    const given = Object.entries(fields).filter(([, field]) => field !== null);
    this.#fields = { ...this.#fields, ...Object.fromEntries(given) };
    // Gemini puts a running count beside every piece of text.
    this.#final = fields === told && (this.#finished || choices.length === 0);
  }

  ofDocument(): Figures | undefined {
    const usage = normalize(this.#fields);
    return Object.values<unknown>(usage).some((figure) => figure !== undefined) ? usage : undefined;
  }

  ofStream(): Figures {
    const usage = this.ofDocument();
    if (this.#final && usage) return usage;
    const seen = Math.ceil(this.#characters / CHARACTERS_PER_TOKEN);
    return { ...usage, partial: true, outputTokens: Math.max(usage?.outputTokens ?? 0, seen) };
  }
}

function normalize(fields: Record<string, unknown>): Figures {
  // Anthropic leaves the tokens that compaction used out of its totals.
  const compactions = items(fields.iterations).filter((each) => dig(each, "type") === "compaction");
  const total = (...paths: string[]): number | undefined => {
    const numbers = [fields, ...compactions].flatMap((part) =>
      paths.flatMap((path) => amount(dig(part, ...path.split("."))) ?? []),
    );
    return numbers.length > 0 ? numbers.reduce((sum, number) => sum + number) : undefined;
  };

  let prompt = total("prompt_tokens") ?? total("input_tokens") ?? total("promptTokenCount");
  let output =
    total("completion_tokens") ??
    total("output_tokens") ??
    total("candidatesTokenCount", "thoughtsTokenCount");
  // Some leave reasoning out of the output, but not out of the total.
  const whole = total("total_tokens");
  if (whole !== undefined) {
    prompt ??= Math.max(whole - (output ?? 0), 0);
    output = Math.max(whole - prompt, output ?? 0);
  }

  // These are part of the prompt's figure, whereas Anthropic's come on top of it.
  const detail = (name: string): number | undefined =>
    total(`prompt_tokens_details.${name}`) ?? total(`input_tokens_details.${name}`);
  const read = detail("cached_tokens") ?? total("cachedContentTokenCount");
  const written = detail("cache_write_tokens");
  return {
    inputTokens: prompt && Math.max(prompt - (read ?? 0) - (written ?? 0), 0),
    cachedInputTokens: read ?? total("cache_read_input_tokens"),
    cacheWriteTokens: written ?? total("cache_creation_input_tokens"),
    outputTokens: output,
    // OpenRouter's `cost`, which stands beside tokens, is money.
    points: prompt === undefined ? total("cost") : undefined,
  };
}

/** The length of the text that an event, or one choice in it, adds to the reply. */
function characters(event: unknown): number {
  const type = dig(event, "type");
  // A choice of the legacy completions has its text without a `delta` around it.
  const delta = dig(event, "delta") ?? (type ? undefined : event);
  if (typeof delta === "string")
    return String(type).endsWith("audio.delta") ? 0 : textLength(delta);
  const calls = items(dig(delta, "tool_calls")).map((call) => dig(call, "function", "arguments"));
  const texts = [...TEXT_FIELDS.map((field) => dig(delta, field)), ...calls];
  return textLength(texts.filter((text) => typeof text === "string").join(""));
}
