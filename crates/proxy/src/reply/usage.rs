//! Reads usage in OpenAI's two formats, Anthropic's, Gemini's and GitHub's.

use forepace_proto::CallUsage;
use serde_json::Value;

use super::error::ProviderError;
use crate::json::{CHARACTERS_PER_TOKEN, Fields, text_length};

/// The fields of a streamed piece that hold what the model wrote.
const OUTPUT_FIELDS: [&str; 8] = [
    "arguments",
    "content",
    "partial_json",
    "reasoning",
    "reasoning_content",
    "refusal",
    "text",
    "thinking",
];

/// The usage and error that have been read from a reply so far.
#[derive(Default)]
pub struct Reading {
    told: CallUsage,
    /// The figures are the provider's final ones for the call.
    complete: bool,
    output_characters: usize,
    pub error: Option<ProviderError>,
}

impl Reading {
    /// Takes a whole reply, or one event of a stream. `failed` says that the status was an error.
    pub fn read(&mut self, message: &Fields, failed: bool) {
        // The events of the Responses API wrap the whole response.
        let wrapped: Option<Fields> = message.get("response");
        let message = wrapped.as_ref().unwrap_or(message);
        self.error = ProviderError::read(message, failed).or(self.error.take());

        let groq = || message.object("x_groq").get("usage");
        if let Some(usage) = message.get("usage").or_else(groq) {
            self.complete = self.read_usage(&usage);
            if self.complete {
                return;
            }
        }
        // Anthropic's first event has the input, and only the start of the output.
        self.read_usage(&message.object("message").object("usage"));
        if let Some(cost) = message.object("data").object("rateLimit").amount("cost") {
            (self.told.points, self.complete) = (Some(cost), true);
        }
        let pieces: Value = (message.any(&["delta", "choices", "candidates"])).unwrap_or_default();
        self.output_characters += written(&pieces);
        if let Some(usage) = message.get("usageMetadata") {
            self.read_gemini(&usage);
            self.complete |= pieces.is_null() || pieces[0].get("finishReason").is_some();
        }
    }

    /// If the provider gave no final figures, the output is at least the text that was seen.
    pub fn usage(&self) -> CallUsage {
        let mut usage = self.told;
        usage.partial = !self.complete;
        if usage.partial && self.output_characters > 0 {
            let seen = self.output_characters.div_ceil(CHARACTERS_PER_TOKEN) as f64;
            usage.output_tokens = Some(seen.max(usage.output_tokens.unwrap_or(0.0)));
        }
        usage
    }

    /// Says whether it found any figure.
    fn read_usage(&mut self, usage: &Fields) -> bool {
        let either = |first, second| usage.amount(first).or_else(|| usage.amount(second));
        let prompt = either("prompt_tokens", "input_tokens");
        let details = usage.any(&["prompt_tokens_details", "input_tokens_details"]);
        let details: Fields = details.unwrap_or_default();
        let cached = details.amount("cached_tokens");
        let cached = cached.or_else(|| usage.amount("prompt_cache_hit_tokens"));
        let written = details.amount("cache_write_tokens");
        // Anthropic counts these beside `input_tokens`. Everybody else's prompt includes them.
        let apart = ["cache_read_input_tokens", "cache_creation_input_tokens"];
        let [read_apart, written_apart] = apart.map(|name| usage.amount(name));
        let included = match usage.amount("prompt_tokens") {
            Some(_) => [cached.or(read_apart), written.or(written_apart)],
            None => [cached, written],
        };
        let included: f64 = included.into_iter().flatten().sum();
        // Some providers count reasoning only in the total, and embeddings have only a total.
        let beyond_prompt = usage.amount("total_tokens").zip(prompt);
        let beyond_prompt = beyond_prompt.map(|(total, prompt)| (total - prompt).max(0.0));
        let output = [either("completion_tokens", "output_tokens"), beyond_prompt];
        let output = output.into_iter().flatten().reduce(f64::max);

        // Anthropic leaves the work of compacting a conversation out of the totals.
        let mut compactions: Vec<Fields> = usage.get("iterations").unwrap_or_default();
        compactions.retain(|step| step.get("type") == Some("compaction"));
        let compacting = |name| -> f64 {
            let amounts = compactions.iter().filter_map(|step| step.amount(name));
            amounts.sum()
        };
        let input = prompt.map(|prompt| (prompt - included).max(0.0) + compacting("input_tokens"));
        let output = output.map(|output| output + compacting("output_tokens"));

        let told = &mut self.told;
        told.input_tokens = input.or(told.input_tokens);
        told.cached_input_tokens = cached.or(read_apart).or(told.cached_input_tokens);
        told.cache_write_tokens = written.or(written_apart).or(told.cache_write_tokens);
        told.output_tokens = output.or(told.output_tokens);
        input.or(output).is_some()
    }

    /// Gemini leaves out a count that is 0.
    fn read_gemini(&mut self, usage: &Fields) {
        let count = |name| usage.amount(name).unwrap_or(0.0);
        let Some(prompt) = usage.amount("promptTokenCount") else {
            return;
        };
        let cached = usage.amount("cachedContentTokenCount");
        let input = prompt + count("toolUsePromptTokenCount") - cached.unwrap_or(0.0);
        self.told.input_tokens = Some(input.max(0.0));
        self.told.cached_input_tokens = cached;
        self.told.output_tokens = Some(count("candidatesTokenCount") + count("thoughtsTokenCount"));
    }
}

fn written(piece: &Value) -> usize {
    match piece {
        Value::String(text) => text_length(text),
        Value::Array(items) => items.iter().map(written).sum(),
        Value::Object(fields) => (fields.iter())
            .filter(|(name, value)| !value.is_string() || OUTPUT_FIELDS.contains(&name.as_str()))
            .map(|(_, value)| written(value))
            .sum(),
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Input, cached input, cache writes and output, with -1 for a figure that is absent.
    fn read(messages: &[&Value]) -> ([i32; 4], bool) {
        let mut reading = Reading::default();
        for message in messages {
            reading.read(&Fields::parse(message.to_string().as_bytes()), false);
        }
        let usage = reading.usage();
        let figures = [
            usage.input_tokens,
            usage.cached_input_tokens,
            usage.cache_write_tokens,
            usage.output_tokens,
        ];
        (
            figures.map(|figure| figure.map_or(-1, |x| x as i32)),
            usage.partial,
        )
    }

    #[test]
    fn the_kinds_of_input_never_overlap() {
        for (usage, expected) in [
            (
                json!({"prompt_tokens": 100, "completion_tokens": 7}),
                [100, -1, -1, 7],
            ),
            (
                json!({"prompt_tokens": 100, "total_tokens": 100}),
                [100, -1, -1, 0],
            ),
            (
                json!({"prompt_tokens": 100, "completion_tokens": 7, "total_tokens": 150}),
                [100, -1, -1, 50],
            ),
            (
                json!({"prompt_tokens": 100, "completion_tokens": 7,
                    "prompt_tokens_details": {"cached_tokens": 60, "cache_write_tokens": 30}}),
                [10, 60, 30, 7],
            ),
            (
                json!({"input_tokens": 100, "output_tokens": 7,
                    "input_tokens_details": {"cached_tokens": 60}}),
                [40, 60, -1, 7],
            ),
            (
                json!({"input_tokens": 10, "output_tokens": 7,
                    "cache_read_input_tokens": 60, "cache_creation_input_tokens": 30}),
                [10, 60, 30, 7],
            ),
            (
                json!({"input_tokens": 10, "output_tokens": 7, "iterations": [
                    {"type": "compaction", "input_tokens": 900, "output_tokens": 50},
                    {"type": "message", "input_tokens": 10, "output_tokens": 7}]}),
                [910, -1, -1, 57],
            ),
        ] {
            let reply = json!({"usage": usage});
            assert_eq!(read(&[&reply]), (expected, false), "{usage}");
            assert_eq!(read(&[&json!({"response": reply})]), (expected, false));
        }
    }

    #[test]
    fn an_anthropic_stream_is_partial_until_its_last_count() {
        let start = json!({"message": {"usage":
            {"input_tokens": 10, "cache_read_input_tokens": 60, "output_tokens": 1}}});
        let text = json!({"delta": {"type": "text_delta", "text": "x".repeat(40)}});
        let end = json!({"delta": {}, "usage": {"input_tokens": null, "output_tokens": 12}});
        assert_eq!(read(&[&start]), ([10, 60, -1, 1], true));
        assert_eq!(read(&[&start, &text]), ([10, 60, -1, 10], true));
        assert_eq!(read(&[&start, &text, &end]), ([10, 60, -1, 12], false));
    }

    #[test]
    fn a_stream_with_no_usage_counts_the_text_that_was_seen() {
        let delta = json!({"role": "assistant", "content": "x".repeat(40)});
        let chunk = json!({"choices": [{"delta": delta}], "usage": null});
        assert_eq!(read(&[&chunk, &chunk]), ([-1, -1, -1, 20], true));
        let chinese = json!({"choices": [{"delta": {"content": "字".repeat(40)}}]});
        assert_eq!(read(&[&chinese]), ([-1, -1, -1, 40], true));
        assert_eq!(read(&[]), ([-1; 4], true));
    }

    #[test]
    fn gemini_is_complete_once_it_gives_a_reason_to_finish() {
        let usage = json!({"promptTokenCount": 100, "cachedContentTokenCount": 60,
            "candidatesTokenCount": 7, "thoughtsTokenCount": 5});
        let early = json!({"candidates": [{}], "usageMetadata": usage});
        let last = json!({"candidates": [{"finishReason": "STOP"}], "usageMetadata": usage});
        assert_eq!(read(&[&early]), ([40, 60, -1, 12], true));
        assert_eq!(read(&[&early, &last]), ([40, 60, -1, 12], false));
    }
}
