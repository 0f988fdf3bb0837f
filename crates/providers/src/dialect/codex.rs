//! Codex plans: two gauges whose positions mean nothing, so they are named by length.

use crate::{Reading, headers::Headers, value};

/// The gauges, and whether the plan surely has no others.
pub fn read(headers: &Headers) -> (Vec<Reading>, bool) {
    let malformed = headers.malformed();
    let gauges: Vec<_> = ["primary", "secondary"]
        .into_iter()
        .filter_map(|position| gauge(headers, position))
        .collect();
    let complete = !gauges.is_empty() && headers.malformed() == malformed;
    (gauges, complete)
}

fn gauge(headers: &Headers, position: &str) -> Option<Reading> {
    let header = |field| format!("x-codex-{position}-{field}");
    let window = headers.parse(&header("window-minutes"), |text| {
        value::span(value::amount(text)? * 60.0)
    })?;
    let name = match window.as_secs() / 60 {
        0 => return None,
        300 => "five_hour".to_owned(),
        1440 => "one_day".to_owned(),
        10_080 => "seven_day".to_owned(),
        minutes => format!("{minutes}_minute"),
    };
    let percent = headers.parse(&header("used-percent"), value::percent)?;
    let reset = headers
        .reset(&header("reset-at"))
        .or_else(|| headers.reset(&header("reset-after-seconds")));
    Some(Reading {
        window: Some(window),
        ..Reading::gauge(name, percent, reset)
    })
}

#[test]
fn cases() {
    super::table::check(
        "codex",
        &[
            (
                "x-codex-primary-used-percent: 22.5
                 x-codex-primary-window-minutes: 300
                 x-codex-primary-reset-at: 1800009000
                 x-codex-secondary-used-percent: 30
                 x-codex-secondary-window-minutes: 10080
                 x-codex-secondary-reset-after-seconds: 500",
                "five_hour 77.5/100 Fixed per 18000s at 9000; \
                 seven_day 70/100 Fixed per 604800s in 500s; no other gauge",
            ),
            (
                "x-codex-primary-used-percent: 35
                 x-codex-primary-window-minutes: 10080
                 x-codex-secondary-used-percent: 0
                 x-codex-secondary-window-minutes: 0
                 x-codex-secondary-reset-at:",
                "seven_day 65/100 Fixed per 604800s; no other gauge",
            ),
            (
                "x-codex-primary-used-percent: 35
                 x-codex-primary-window-minutes: 10080
                 x-codex-secondary-used-percent: ??
                 x-codex-secondary-window-minutes: 300",
                "seven_day 65/100 Fixed per 604800s; 1 malformed",
            ),
            (
                "status: 429
                 type: usage_limit_reached",
                "QuotaSpent of Call",
            ),
            (
                "status: 429
                 type: usage_not_included",
                "NotALimit of Call",
            ),
        ],
    );
}
