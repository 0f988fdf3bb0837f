//! The IETF draft's `RateLimit` and `RateLimit-Policy`, from revision 07 on. Earlier revisions use
//! three headers like everyone else, and need only [`window_of`].

use std::time::Duration;

use sfv::{BareItem, Dictionary, Item, List, ListEntry, Parser};

use crate::{
    Measure, Reading, When,
    headers::{Headers, counts},
    reading::is_name,
    value,
};

/// One reading a policy, under the policy's name.
pub fn read(headers: &Headers) -> Vec<Reading> {
    let policies = headers.parse("ratelimit-policy", items).unwrap_or_default();
    let readings = headers.parse("ratelimit", |text| match items(text) {
        Some(states) => states.iter().map(|state| named(state, &policies)).collect(),
        None => Some(vec![revision_07(text, headers)?]),
    });
    let mut readings = readings.unwrap_or_default();
    // A reply may give the state of only the tightest policy, or of none.
    for policy in policies.iter().filter_map(quota) {
        if readings.iter().all(|reading| reading.name != policy.name) {
            readings.push(policy);
        }
    }
    readings
}

fn named(state: &Item, policies: &[Item]) -> Option<Reading> {
    let name = name(state)?;
    let mut policies = policies.iter().filter_map(quota);
    let policy = policies.find(|policy| policy.name == name);
    let policy = policy.unwrap_or(Reading {
        name,
        unit: "requests",
        ..Reading::default()
    });
    let remaining = match state.params.get("r") {
        Some(remaining) => counts(policy.limit, Some(number(remaining)?), None)?.remaining,
        None => None,
    };
    Some(Reading {
        remaining,
        reset: parameter(state, "t").and_then(value::span).map(When::After),
        ..policy
    })
}

fn revision_07(text: &str, headers: &Headers) -> Option<Reading> {
    let fields: Dictionary = Parser::new(text).parse().ok()?;
    let field = |key: &str| match fields.get(key)? {
        ListEntry::Item(item) => number(&item.bare_item),
        ListEntry::InnerList(_) => None,
    };
    let figures = counts(field("limit"), field("remaining"), None)?;
    Some(Reading {
        reset: field("reset").and_then(value::span).map(When::After),
        window: window_of(headers, "ratelimit-policy", figures.limit),
        ..figures
    })
}

fn quota(policy: &Item) -> Option<Reading> {
    let unit = policy.params.get("qu").and_then(text);
    let (unit, measure) = match unit.unwrap_or("requests") {
        "requests" | "request" => ("requests", Measure::Count),
        "content-bytes" => ("bytes", Measure::Count),
        "concurrent-requests" => ("requests", Measure::Slots),
        _ => ("units", Measure::Count),
    };
    Some(Reading {
        name: name(policy)?,
        unit,
        measure,
        limit: Some(parameter(policy, "q").filter(|quota| *quota > 0.0)?),
        window: window(policy),
        ..Reading::default()
    })
}

/// The window of the policy with this limit, in a header such as `120;w=60, 9000;w=86400`.
pub fn window_of(headers: &Headers, header: &str, limit: Option<f64>) -> Option<Duration> {
    headers
        .parse(header, |text| Some(items(text).unwrap_or_default()))?
        .iter()
        .filter(|policy| number(&policy.bare_item) == limit)
        .find_map(window)
}

fn window(policy: &Item) -> Option<Duration> {
    let seconds = parameter(policy, "w").or_else(|| parameter(policy, "window"))?;
    value::span(seconds).filter(|window| !window.is_zero())
}

fn items(text: &str) -> Option<Vec<Item>> {
    let list: List = Parser::new(text).parse().ok()?;
    list.into_iter()
        .map(|entry| match entry {
            ListEntry::Item(item) => Some(item),
            ListEntry::InnerList(_) => None,
        })
        .collect()
}

/// A policy's name may be any text, so it is cut down to what a pool's id can hold.
fn name(item: &Item) -> Option<String> {
    let name: String = text(&item.bare_item)?
        .chars()
        .take(48)
        .map(|letter| match letter {
            '-' | '.' => letter,
            _ if letter.is_ascii_alphanumeric() => letter.to_ascii_lowercase(),
            _ => '_',
        })
        .collect();
    is_name(&name).then_some(name)
}

fn text(item: &BareItem) -> Option<&str> {
    let quoted = item.as_string().map(|text| text.as_str());
    quoted.or_else(|| item.as_token().map(|token| token.as_str()))
}

fn parameter(item: &Item, key: &str) -> Option<f64> {
    number(item.params.get(key)?)
}

fn number(item: &BareItem) -> Option<f64> {
    let whole = item.as_integer().map(|whole| i64::from(whole) as f64);
    whole
        .or_else(|| item.as_decimal().map(f64::from))
        .filter(|number| (0.0..=value::LARGEST_AMOUNT).contains(number))
}

#[test]
fn cases() {
    super::table::check(
        "acme",
        &[
            (
                r#"RateLimit-Policy: "day";q=9000;w=86400, "minute";q=120;w=60, "slots";q=4;qu="concurrent-requests"
                   RateLimit: "minute";r=35;t=18, "day";r=7200;t=57600;pk=:dGVhbS1h:"#,
                "requests 35/120 per 60s in 18s; day 7200/9000 per 86400s in 57600s with requests; \
                 slots ?/4 with requests",
            ),
            (
                r#"RateLimit-Policy: "minute";q=120;w=60, "a, b;c";q=9000;w=86400
                   RateLimit: "a, b;c";r=2;t=5"#,
                "requests ?/120 per 60s; a__b_c 2/9000 per 86400s in 5s with requests",
            ),
            (
                r#"pool: day
                   RateLimit-Policy: "minute";q=120;w=60, "day";q=9000;w=86400"#,
                "day ?/9000 per 86400s; minute ?/120 per 60s with day",
            ),
            (r#"RateLimit: "default";r=50;t=30"#, "requests 50/? in 30s"),
            (
                "RateLimit: limit=120, remaining=35, reset=18
                 RateLimit-Policy: 9000;w=86400, 120;w=60",
                "requests 35/120 per 60s in 18s",
            ),
            (
                "RateLimit-Limit: 120
                 RateLimit-Remaining: 35
                 RateLimit-Policy: 120;w=60, 9000;w=86400",
                "requests 35/120 per 60s",
            ),
            (
                "RateLimit-Limit: 9000, 120;window=60, 9000;window=86400
                 RateLimit-Remaining: 35
                 RateLimit-Reset: 18",
                "requests 35/9000 per 86400s in 18s",
            ),
            (r#"RateLimit: "minute";r=-4"#, "1 malformed"),
            (r#"RateLimit: "minute;r=4"#, "1 malformed"),
            (r#"Beta-RateLimit: "minute";r=0;t=9"#, ""),
        ],
    );
}
