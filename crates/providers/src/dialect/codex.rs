//! Codex plans: two gauges whose positions mean nothing, so they are named by length.

use crate::{Reading, headers::Headers, reading::is_name, value};

/// The limit that the two gauges describe, such as that of one model. Empty for the plan's own,
/// which goes by two names.
pub fn active_limit(headers: &Headers) -> String {
    let name = headers.parse("x-codex-active-limit", |name| {
        is_name(name).then(|| name.to_ascii_lowercase().replace('-', "_"))
    });
    name.filter(|name| !matches!(&**name, "codex" | "premium"))
        .unwrap_or_default()
}

pub fn overage(headers: &Headers) -> Option<bool> {
    let flags = ["x-codex-credits-has-credits", "x-codex-credits-unlimited"].into_iter();
    let flags = flags.filter_map(|name| headers.text(name));
    flags
        .map(|flag| flag == "1" || flag.eq_ignore_ascii_case("true"))
        .max()
}

/// The gauges, and whether the active limit surely has no others.
pub fn read(headers: &Headers, active_limit: &str) -> (Vec<Reading>, bool) {
    let malformed = headers.malformed();
    let gauges: Vec<_> = ["primary", "secondary"]
        .into_iter()
        .filter_map(|position| gauge(headers, position))
        .map(|gauge| match active_limit {
            "" => gauge,
            limit => Reading {
                name: format!("{limit}/{}", gauge.name),
                ..gauge
            },
        })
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
                "x-codex-active-limit: codex_spark
                 x-codex-primary-used-percent: 35
                 x-codex-primary-window-minutes: 300",
                "codex_spark/five_hour 65/100 Fixed per 18000s; no other gauge",
            ),
            (
                r#"status: 429
                   type: usage_limit_reached
                   details: {"resets_at":1800009000}"#,
                "QuotaSpent of Call at 9000",
            ),
            (
                "status: 429
                 type: usage_not_included",
                "NotALimit of Call",
            ),
        ],
    );
}
