//! OpenAI and the services that copy its headers: `x-ratelimit-{limit,remaining,reset}-DIMENSION`.

use std::time::Duration;

use crate::{
    Kind, Reading, Refill, Reply, Taken, When,
    headers::{Family, Headers},
    reading::{DAY, HOUR, MINUTE, is_name},
    value,
};

pub fn read(headers: &Headers, reply: &Reply, kind: Kind) -> Vec<Reading> {
    let mut found: Vec<_> = headers
        .between("x-ratelimit-remaining-", "")
        .filter(|suffix| is_name(suffix))
        .filter_map(|suffix| dimension(headers, suffix, kind))
        .collect();
    // Callers ask on `requests` and `tokens`. Each name goes to the plainest and shortest limit
    // of its unit, and the other limits of that unit follow it.
    found.sort_by_key(|reading| (reading.name != reading.unit, reading.window));
    let mut units = Vec::new();
    for reading in &mut found {
        let main = reply.model_pool(reading.unit);
        if reply.streamed || !reply.read_at_end {
            reading.taken = Taken::OnArrival;
        }
        if units.contains(&reading.unit) {
            reading.name = reply.model_pool(&reading.name);
            reading.follows = Some(main);
        } else {
            units.push(reading.unit);
            reading.name = main;
        }
    }
    found
}

fn dimension(headers: &Headers, suffix: &str, kind: Kind) -> Option<Reading> {
    let unit = [
        ("req", "requests"),
        ("tokens", "tokens"),
        ("images", "images"),
    ]
    .into_iter()
    .find_map(|(fragment, unit)| suffix.contains(fragment).then_some(unit))?;
    let figures = headers.figures(&Family::new("x-ratelimit-", &format!("-{suffix}")))?;
    let renewal = headers.parse(
        &format!("x-ratelimit-renewalperiod-{suffix}"),
        value::seconds,
    );
    let usual = match (kind, unit) {
        (Kind::Groq, "requests") => DAY,
        _ => MINUTE,
    };
    let stated = renewal
        .filter(|period| !period.is_zero())
        .or_else(|| super::generic::window_named(suffix.rsplit('-').next()?));
    // Only OpenAI's own kind of reset says when the bucket is full. Where the window is named, as
    // at Cerebras, it may as well be a cliff. Azure's resets fit neither.
    let steady = stated.is_none() || renewal.is_some();
    let implied = || implied_window(&figures, usual).filter(|_| kind != Kind::Azure);
    Some(Reading {
        name: suffix.replace('-', "_"),
        unit,
        refill: steady.then_some(Refill::Bucket),
        window: stated.or_else(implied),
        usual_window: Some(usual),
        ..figures
    })
}

/// Whether a limit is per minute or per day shows only in how fast it refills. The figures are
/// rounded, so this picks among the lengths that are in use.
fn implied_window(figures: &Reading, usual: Duration) -> Option<Duration> {
    let (limit, Some(When::After(reset))) = (figures.limit?, figures.reset) else {
        return None;
    };
    let (used, reset) = (limit - figures.remaining?, reset.as_secs_f64());
    [usual, MINUTE, DAY, HOUR].into_iter().find(|window| {
        let refilled = reset * limit / window.as_secs_f64();
        used >= 1.0 && reset > 0.0 && (used - 1.0) * 0.8 < refilled && refilled < (used + 1.0) * 1.2
    })
}

#[cfg(test)]
mod tests {
    use crate::dialect::table::check;

    #[test]
    fn openai() {
        check(
            "openai",
            &[
                (
                    "pool: ft:org/gpt-4.1/tokens
                     x-ratelimit-limit-requests: 600
                     x-ratelimit-remaining-requests: 599
                     x-ratelimit-reset-requests: 100ms
                     x-ratelimit-limit-tokens: 60000
                     x-ratelimit-remaining-tokens: 57500
                     x-ratelimit-reset-tokens: 2.5s",
                    "ft:org/gpt-4.1/requests 599/600 Bucket per 60s in 100ms; \
                     ft:org/gpt-4.1/tokens 57500/60000 Bucket per 60s in 2.5s",
                ),
                (
                    "model: m
                     x-ratelimit-limit-requests: 1000
                     x-ratelimit-remaining-requests: 999
                     x-ratelimit-reset-requests: 1m26.4s",
                    "m/requests 999/1000 Bucket per 86400s in 86.4s",
                ),
                (
                    "x-ratelimit-remaining-project-tokens: 5
                     x-ratelimit-remaining-tokens: 9",
                    "tokens 9/? Bucket usually 60s; \
                     project_tokens 5/? Bucket usually 60s with tokens",
                ),
                (
                    "status: 429
                     code: rate_limit_exceeded
                     message: Add a payment method at https://example.com/account/billing
                     retry-after-ms: 1500.5
                     retry-after: 2",
                    "HiddenLimit of Call in 1.5005s",
                ),
                (
                    "status: 429
                     type: insufficient_quota
                     code: never_seen_before",
                    "OutOfMoney of Call",
                ),
                (
                    "status: 429
                     code: project_spend_limit_exceeded",
                    "OutOfMoney of Call",
                ),
                (
                    "status: 429
                     code: rate_limit_exceeded
                     message: Request too large for gpt-4o",
                    "TooLarge of Call",
                ),
                (
                    "status: 503
                     code: slow_down",
                    "Overload of Call",
                ),
            ],
        );
    }

    #[test]
    fn azure() {
        check(
            "azure",
            &[
                (
                    "x-ratelimit-limit-requests: 50
                     x-ratelimit-remaining-requests: 49
                     x-ratelimit-reset-requests: 0
                     x-ratelimit-renewalperiod-requests: 10",
                    "requests 49/50 Bucket per 10s",
                ),
                (
                    "x-ratelimit-limit-tokens: -1
                     x-ratelimit-remaining-tokens: -1
                     x-ratelimit-reset-tokens: 0",
                    "",
                ),
                (
                    "x-ratelimit-limit-tokens: 0
                     x-ratelimit-remaining-tokens: 0",
                    "",
                ),
                (
                    "status: 429
                     retry-after: 1
                     retry-after-ms: 0",
                    "HiddenLimit of Call in 1s",
                ),
                (
                    "status: 403
                     retry-after: 3600",
                    "HiddenLimit of Call in 3600s",
                ),
            ],
        );
    }

    #[test]
    fn compatible_services() {
        check(
            "groq",
            &[
                (
                    "x-ratelimit-limit-requests: 14400
                     x-ratelimit-remaining-requests: 14400",
                    "requests 14400/14400 Bucket usually 86400s",
                ),
                (
                    "x-ratelimit-remaining-requests-day: 900
                     x-ratelimit-reset-requests-day: 8.25
                     x-ratelimit-remaining-req-minute: 5",
                    "requests 5/? per 60s; requests_day 900/? per 86400s in 8.25s with requests",
                ),
            ],
        );
    }
}
