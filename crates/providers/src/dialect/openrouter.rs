//! OpenRouter states a limit only when it refuses. Its free models share one for the minute and one
//! for the day.

use super::generic;
use crate::{
    FREE_MODELS, Reading, Refill, Reply, When,
    headers::{Family, Headers},
    reading::{DAY, MINUTE},
    refusal::Error,
};

pub fn read(headers: &Headers, error: &Error, reply: &Reply) -> Vec<Reading> {
    let Some(figures) = headers.figures(&Family::new("x-ratelimit-", "")) else {
        return generic::read(headers, reply);
    };
    let shared = format!("{FREE_MODELS}/requests");
    let main = match error.says(&["free-models"]) || reply.model.ends_with(":free") {
        // A limit on one model in high demand is that model's own.
        true if !error.says(&["limit_rpm", "limit_rpd"]) => shared,
        _ => reply.model_pool("requests"),
    };
    let far = |at: i64| at - reply.now > 2 * MINUTE.as_micros() as i64;
    let daily = error.says(&["per-day"]) || matches!(figures.reset, Some(When::At(at)) if far(at));
    let (name, follows, window) = match daily {
        true => (format!("{main}_day"), Some(main), DAY),
        false => (main, None, MINUTE),
    };
    vec![Reading {
        name,
        follows,
        refill: Some(Refill::Fixed),
        window: Some(window),
        ..figures
    }]
}

#[test]
fn cases() {
    super::table::check(
        "openrouter",
        &[
            (
                r#"status: 429
                   model: a/b:free
                   details: {"headers":{"X-RateLimit-Limit":"20","X-RateLimit-Remaining":"0","X-RateLimit-Reset":"1800000060000"}}"#,
                "free/requests 0/20 Fixed per 60s at 60; QuotaSpent of Call",
            ),
            (
                r#"status: 429
                   message: Rate limit exceeded: free-models-per-day
                   details: {"headers":{"X-RateLimit-Limit":50,"X-RateLimit-Remaining":0,"X-RateLimit-Reset":1800057600000}}"#,
                "free/requests_day 0/50 Fixed per 86400s at 57600 with free/requests; \
                 QuotaSpent of Call",
            ),
            (
                "status: 402
                 message: You requested up to 65536 tokens, but can only afford 30104.",
                "TooLarge of Call",
            ),
            (
                "status: 402
                 message: Insufficient credits",
                "MaybeOutOfMoney of Call",
            ),
        ],
    );
}
