//! Gemini sends no limit headers. A refusal names the quota that ran out, and often its size.

use std::time::Duration;

use jiff::{
    Timestamp,
    tz::{self, TimeZone},
};
use serde_json::Value;

use crate::{
    Class, Reading, Refill, Refusal, Reply, When, body,
    reading::{DAY, MINUTE},
    refusal::Error,
    value,
};

struct Violation {
    daily: bool,
    tokens: bool,
    limit: Option<f64>,
}

fn violations(error: &Error) -> impl Iterator<Item = Violation> {
    let lists = error.details.fields("violations").into_iter();
    let items = lists.filter_map(Value::as_array).flatten();
    items.filter_map(|item| {
        let id = item.get("quotaId")?.as_str()?.to_ascii_lowercase();
        let limit = item.get("quotaValue").and_then(body::text);
        (id.contains("perday") || id.contains("perminute")).then(|| Violation {
            daily: id.contains("perday"),
            tokens: id.contains("token"),
            limit: (limit.and_then(|text| value::amount(&text))).filter(|limit| *limit > 0.0),
        })
    })
}

pub fn read(error: &Error, reply: &Reply) -> Vec<Reading> {
    // The ledger takes a reset to have been cut to whole seconds, and allows one more. This is exact.
    let minute_ends = error.wait().map(|wait| match wait {
        When::After(wait) => When::After(wait.saturating_sub(Duration::from_secs(1))),
        at => at,
    });
    let readings = violations(error).filter_map(|violation| {
        let (dimension, unit) = match violation.tokens {
            true => ("input_tokens", "tokens"),
            false => ("requests", "requests"),
        };
        let main = reply.model_pool(dimension);
        let (name, follows, window, reset) = match violation.daily {
            true => (format!("{main}_day"), Some(main), DAY, midnight(reply.now)),
            false => (main, None, MINUTE, minute_ends),
        };
        Some(Reading {
            name,
            unit,
            limit: Some(violation.limit?),
            remaining: Some(0.0),
            reset: Some(reset?),
            refill: Some(Refill::Fixed),
            window: Some(window),
            follows,
            ..Reading::default()
        })
    });
    readings.collect()
}

/// A daily refusal carries a `retryDelay` of seconds too, after which it is refused again.
pub fn refusal(error: &Error, reply: &Reply) -> Option<Refusal> {
    let daily = violations(error).map(|violation| violation.daily).max()?;
    Some(Refusal {
        retry: daily.then(|| midnight(reply.now)).flatten(),
        ..Refusal::new(Class::QuotaSpent)
    })
}

/// Daily quotas return at midnight, Pacific time.
fn midnight(now: i64) -> Option<When> {
    let zone = TimeZone::get("America/Los_Angeles").unwrap_or(TimeZone::fixed(tz::offset(-8)));
    let today = Timestamp::from_microsecond(now)
        .ok()?
        .to_zoned_datetime(zone);
    let midnight = today.tomorrow().ok()?.start_of_day().ok()?;
    Some(When::At(midnight.timestamp().as_microsecond()))
}

#[test]
fn cases() {
    super::table::check(
        "gemini",
        &[
            (
                r#"status: 429
                   model: m
                   type: RESOURCE_EXHAUSTED
                   details: [{"violations":[{"quotaId":"GenerateRequestsPerMinutePerProjectPerModel","quotaValue":"15"}]},{"retryDelay":"21s"}]"#,
                "m/requests 0/15 Fixed per 60s in 20s; QuotaSpent of Call in 21s",
            ),
            (
                r#"status: 429
                   model: m
                   details: [{"violations":[{"quotaId":"GenerateRequestsPerDayPerProjectPerModel-FreeTier","quotaValue":"250"}]},{"retryDelay":"21s"}]"#,
                "m/requests_day 0/250 Fixed per 86400s at 86400 with m/requests; \
                 QuotaSpent of Call at 86400",
            ),
            (
                "status: 429
                 type: RESOURCE_EXHAUSTED
                 message: Check your plan and billing details. Please retry in 26.5s.",
                "HiddenLimit of Call in 26.5s",
            ),
        ],
    );
}
