//! The Anthropic API: token buckets that refill over a minute.

use crate::{
    Reading, Refill, Reply, Taken,
    headers::{Family, Headers},
    reading::MINUTE,
};

const TOKEN_STEP: f64 = 1000.0;

pub fn read(headers: &Headers, reply: &Reply) -> Vec<Reading> {
    let bucket = |dimension: &str| {
        let prefix = format!("anthropic-ratelimit-{dimension}-");
        let figures = headers.figures(&Family::new(&prefix, ""))?;
        let tokens = dimension != "requests";
        let rounded = tokens && figures.remaining? % TOKEN_STEP == 0.0;
        Some(Reading {
            name: reply.model_pool(&dimension.replace('-', "_")),
            unit: if tokens { "tokens" } else { "requests" },
            step: if rounded { TOKEN_STEP } else { 0.0 },
            taken: match dimension {
                "output-tokens" | "tokens" if !reply.streamed => Taken::ByReply,
                _ => Taken::OnArrival,
            },
            refill: Some(Refill::Bucket),
            usual_window: Some(MINUTE),
            ..figures
        })
    };
    let (input, output) = (bucket("input-tokens"), bucket("output-tokens"));
    // Beside the other two, `tokens` only repeats whichever limit is tightest at the moment.
    let total = bucket("tokens").filter(|_| input.is_none() && output.is_none());
    let all = [bucket("requests"), input, output, total];
    all.into_iter().flatten().collect()
}

#[test]
fn cases() {
    super::table::check(
        "anthropic",
        &[
            (
                "pool: opus/requests
                 anthropic-ratelimit-requests-limit: 50
                 anthropic-ratelimit-requests-remaining: 45
                 anthropic-ratelimit-requests-reset: 2027-01-15T08:00:06Z
                 anthropic-ratelimit-input-tokens-limit: 30000
                 anthropic-ratelimit-input-tokens-remaining: 24000
                 anthropic-ratelimit-input-tokens-reset: 2027-01-15T08:00:12Z
                 anthropic-ratelimit-tokens-limit: 38000
                 anthropic-ratelimit-tokens-remaining: 32000",
                "opus/requests 45/50 Bucket usually 60s at 6; \
                 opus/input_tokens 24000/30000 Bucket usually 60s at 12",
            ),
            (
                "status: 429
                 type: rate_limit_error
                 retry-after: 2
                 anthropic-ratelimit-tokens-limit: 8000
                 anthropic-ratelimit-tokens-remaining: 0",
                "tokens 0/8000 Bucket usually 60s; QuotaSpent of Call in 2s",
            ),
            (
                "status: 429
                 type: rate_limit_error
                 code: enforced_spend_limit_reached",
                "OutOfMoney of Call",
            ),
            (
                "status: 400
                 type: invalid_request_error
                 message: You have reached your specified API usage limits.",
                "OutOfMoney of Call",
            ),
            (
                "status: 400
                 message: messages.0: no field 'spend limit'; your credit balance is too low",
                "",
            ),
            (
                "status: 400
                 type: invalid_request_error",
                "",
            ),
            ("status: 402", "MaybeOutOfMoney of Call"),
            ("status: 529", "Overload of Call"),
            (
                "status: 200
                 type: overloaded_error",
                "Overload of Call",
            ),
        ],
    );
}
