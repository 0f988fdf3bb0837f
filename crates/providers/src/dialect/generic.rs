//! The common variants of `X-RateLimit-*`, and the IETF fields.

use std::time::Duration;

use super::{anthropic, ietf, openai};
use crate::{
    Class, Kind, Measure, Reach, Reading, Refill, Refusal, Reply,
    headers::{Family, Headers, counts},
    reading::{DAY, HOUR, MINUTE},
    refusal::Error,
    value,
};

const PREFIXES: [&str; 3] = ["ratelimit-", "x-ratelimit-", "x-rate-limit-"];

pub fn read(headers: &Headers, reply: &Reply) -> Vec<Reading> {
    let mut found = ietf::read(headers);
    let mut windows = Vec::new();
    for prefix in PREFIXES {
        windows.extend(by_window(headers, prefix));
    }
    // Servers repeat one limit in several spellings, so only the most exact spelling is read.
    if found.iter().all(|reading| reading.remaining.is_none()) {
        if windows.is_empty() {
            windows.extend(PREFIXES.iter().find_map(|prefix| plain(headers, prefix)));
        }
        if !windows.is_empty() {
            found = windows;
        }
    }
    found.extend(shopify(headers));
    found.extend(daily_caps(headers));
    let mut readings = assign(found, reply);
    // Gateways pass on the headers of the model's provider.
    readings.extend(openai::read(headers, reply, Kind::Generic));
    readings.extend(anthropic::read(headers, reply));
    readings
}

/// Gives the call's own pool to the limit of that name, or else to the one with the shortest
/// window. The other limits count the same calls, so they follow it.
fn assign(mut found: Vec<Reading>, reply: &Reply) -> Vec<Reading> {
    let asked = |reading: &Reading| reply.pools.contains(&reading.name.as_str());
    let counts_calls = |reading: &Reading| reading.unit == "requests";
    found.sort_by_key(|reading| {
        let slots = reading.measure == Measure::Slots;
        let order = (slots, reading.window, reading.name.clone());
        (!counts_calls(reading), !asked(reading), order)
    });
    let Some((main, others)) = found.split_first_mut() else {
        return found;
    };
    if !asked(main) {
        main.name = reply.only_pool_or(main.unit);
    }
    for other in others.iter_mut().filter(|other| counts_calls(other)) {
        other.follows = Some(main.name.clone());
    }
    found
}

fn plain(headers: &Headers, prefix: &str) -> Option<Reading> {
    let mut family = Family::new(prefix, "");
    if headers.text(&family.limit).is_none() {
        family.limit = format!("{prefix}burst-capacity");
    }
    let figures = headers.figures(&family)?;
    if let Some(window) = refill_time(headers, prefix, &figures) {
        return Some(Reading {
            refill: Some(Refill::Bucket),
            window: Some(window),
            ..figures
        });
    }
    Some(Reading {
        reset: headers
            .reset(&format!("{prefix}reset-after"))
            .or(figures.reset),
        window: [family.limit.as_str(), "ratelimit-policy"]
            .into_iter()
            .find_map(|header| ietf::window_of(headers, header, figures.limit)),
        ..figures
    })
}

/// How long an empty bucket takes to fill, where headers state its rate: as Jira Data Center does,
/// or as Spring Cloud Gateway does for each second.
fn refill_time(headers: &Headers, prefix: &str, figures: &Reading) -> Option<Duration> {
    let field = |name: &str| headers.amount(&format!("{prefix}{name}"));
    let rate = field("fillrate").or_else(|| field("replenish-rate"))?;
    let interval = field("interval-seconds").unwrap_or(1.0);
    value::span(figures.limit? / rate * interval).filter(|window| !window.is_zero())
}

/// Families such as `x-ratelimit-remaining-minute`.
fn by_window(headers: &Headers, prefix: &str) -> Vec<Reading> {
    headers
        .between(&format!("{prefix}remaining-"), "")
        .filter_map(|suffix| {
            let window = window_named(suffix)?;
            let figures = headers.figures(&Family::new(prefix, &format!("-{suffix}")))?;
            // Kong gives one reset, in the draft's headers, for whichever window is tightest.
            let shared = || plain(headers, "ratelimit-").filter(|r| r.limit == figures.limit);
            Some(Reading {
                name: suffix.to_owned(),
                window: Some(window),
                reset: figures.reset.or_else(|| shared()?.reset),
                ..figures
            })
        })
        .collect()
}

pub fn window_named(word: &str) -> Option<Duration> {
    match word {
        "second" => Some(Duration::from_secs(1)),
        "minute" => Some(MINUTE),
        "hour" => Some(HOUR),
        "day" => Some(DAY),
        "month" => Some(30 * DAY),
        _ => None,
    }
}

/// `used/capacity` of a bucket that drains in 20 seconds on every plan.
fn shopify(headers: &Headers) -> Option<Reading> {
    let figures = headers.parse("x-shopify-shop-api-call-limit", |text| {
        let (used, limit) = text.split_once('/')?;
        counts(value::amount(limit), None, value::amount(used))
    })?;
    Some(Reading {
        name: "calls".into(),
        refill: Some(Refill::Bucket),
        usual_window: Some(Duration::from_secs(20)),
        ..figures
    })
}

/// X's caps on a user and on an app.
fn daily_caps(headers: &Headers) -> impl Iterator<Item = Reading> {
    ["user", "app"].into_iter().filter_map(|owner| {
        let family = Family::new(&format!("x-{owner}-limit-24hour-"), "");
        Some(Reading {
            name: format!("{owner}_day"),
            window: Some(DAY),
            ..headers.figures(&family)?
        })
    })
}

/// Discord, Stripe and Atlassian say when a refusal is about the whole account.
pub fn refusal(error: &Error, headers: &Headers) -> Option<Refusal> {
    let global = [
        "x-ratelimit-scope",
        "stripe-rate-limited-reason",
        "ratelimit-reason",
    ]
    .into_iter()
    .filter_map(|name| headers.text(name))
    .any(|reason| reason.to_ascii_lowercase().contains("global"));
    (error.status == 429 && global).then(|| Refusal {
        reach: Reach::Provider,
        ..Refusal::new(Class::HiddenLimit)
    })
}

#[test]
fn cases() {
    super::table::check(
        "acme",
        &[
            // Discord
            (
                "pool: messages
                 X-RateLimit-Limit: 5
                 X-RateLimit-Remaining: 2
                 X-RateLimit-Reset: 1800000003.250
                 X-RateLimit-Reset-After: 3.25",
                "messages 2/5 in 3.25s",
            ),
            (
                "status: 429
                 X-RateLimit-Scope: global
                 Retry-After: Fri, 15 Jan 2027 08:00:45 GMT",
                "HiddenLimit of Provider at 45",
            ),
            // GitLab
            (
                "RateLimit-Limit: 600
                 RateLimit-Remaining: 555
                 RateLimit-Reset: 1800000060",
                "requests 555/600 at 60",
            ),
            // Reddit
            (
                "x-ratelimit-used: 40
                 x-ratelimit-remaining: 960.0
                 x-ratelimit-reset: 310",
                "requests 960/1000 in 310s",
            ),
            // X
            (
                "status: 429
                 x-rate-limit-limit: 300
                 x-rate-limit-remaining: 120
                 x-user-limit-24hour-limit: 25
                 x-user-limit-24hour-remaining: 0",
                "requests 120/300; user_day 0/25 per 86400s with requests; QuotaSpent of Call",
            ),
            // Docker Hub
            (
                "ratelimit-limit: 100;w=21600
                 ratelimit-remaining: 31;w=21600",
                "requests 31/100 per 21600s",
            ),
            // Shopify
            (
                "X-Shopify-Shop-Api-Call-Limit: 11/40",
                "requests 29/40 Bucket usually 20s",
            ),
            (
                "status: 200
                 code: THROTTLED",
                "HiddenLimit of Call",
            ),
            // Kong
            (
                "X-RateLimit-Limit-Hour: 900
                 X-RateLimit-Remaining-Hour: 800
                 X-RateLimit-Limit-Minute: 60
                 X-RateLimit-Remaining-Minute: 7
                 RateLimit-Limit: 60
                 RateLimit-Remaining: 7
                 RateLimit-Reset: 12",
                "requests 7/60 per 60s in 12s; hour 800/900 per 3600s with requests",
            ),
            // Jira Data Center
            (
                "x-ratelimit-limit: 20
                 x-ratelimit-remaining: 4
                 x-ratelimit-fillrate: 5
                 x-ratelimit-interval-seconds: 2",
                "requests 4/20 Bucket per 8s",
            ),
            // Stripe
            (
                "status: 402
                 type: card_error",
                "",
            ),
            (
                "status: 429
                 code: lock_timeout",
                "NotALimit of Call",
            ),
            (
                "status: 429
                 retry-after: whenever",
                "HiddenLimit of Call; 1 malformed",
            ),
        ],
    );
}
