//! Claude plans: gauges under `anthropic-ratelimit-unified-`.

use crate::{
    Class, Reading, Refusal,
    headers::Headers,
    reading::{DAY, HOUR, is_name},
    refusal::Error,
};

const PREFIX: &str = "anthropic-ratelimit-unified-";
/// A gauge can pass 1, but a figure far above is a percentage in the wrong place.
const LARGEST_FRACTION: f64 = 2.0;

pub fn read(headers: &Headers) -> Vec<Reading> {
    headers
        .between(PREFIX, "-utilization")
        .filter(|window| is_name(window))
        .filter_map(|window| gauge(headers, window))
        .collect()
}

fn gauge(headers: &Headers, window: &str) -> Option<Reading> {
    let (length, model) = window.split_at(window.find('_').unwrap_or(window.len()));
    let (name, length) = match length {
        "5h" => ("five_hour", Some(5 * HOUR)),
        "7d" => ("seven_day", Some(7 * DAY)),
        other => (other, None),
    };
    let fraction = headers.parse(&format!("{PREFIX}{window}-utilization"), |text| {
        crate::value::amount(text).filter(|fraction| *fraction <= LARGEST_FRACTION)
    })?;
    let reset = headers.reset(&format!("{PREFIX}{window}-reset"));
    Some(Reading {
        window: length,
        ..Reading::gauge([name, model].concat(), fraction * 100.0, reset)
    })
}

pub fn overage(headers: &Headers) -> Option<bool> {
    let status = headers.text(&format!("{PREFIX}overage-status"))?;
    Some(status.to_ascii_lowercase().starts_with("allowed"))
}

/// `overage-status: rejected` is normal on a healthy reply, so only the overall status counts.
pub fn refusal(error: &Error, headers: &Headers) -> Option<Refusal> {
    let status = headers.text(&format!("{PREFIX}status"))?;
    (matches!(error.status, 0 | 429) && status.eq_ignore_ascii_case("rejected")).then(|| Refusal {
        retry: headers.reset(&format!("{PREFIX}reset")),
        ..Refusal::new(Class::QuotaSpent)
    })
}

#[test]
fn cases() {
    super::table::check(
        "claude",
        &[
            (
                "status: 200
                 anthropic-ratelimit-unified-status: allowed
                 anthropic-ratelimit-unified-overage-status: rejected
                 anthropic-ratelimit-unified-5h-utilization: 0.07
                 anthropic-ratelimit-unified-5h-reset: 1800010800
                 anthropic-ratelimit-unified-7d_sonnet-utilization: 1.02",
                "five_hour 93/100 Fixed per 18000s at 10800; \
                 seven_day_sonnet 0/100 Fixed per 604800s",
            ),
            (
                "status: 429
                 anthropic-ratelimit-unified-status: rejected
                 anthropic-ratelimit-unified-reset: 1800010800",
                "QuotaSpent of Call at 10800",
            ),
            (
                "anthropic-ratelimit-unified-30d-utilization: 0.5",
                "30d 50/100 Fixed",
            ),
            (
                "anthropic-ratelimit-unified-5h-utilization: 37",
                "1 malformed",
            ),
        ],
    );
}
