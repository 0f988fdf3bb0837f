//! GitHub REST and GraphQL: a fixed window for each resource.

use crate::{
    Class, Reach, Reading, Refill, Refusal, Reply,
    headers::{Family, Headers},
    reading::{HOUR, MINUTE, is_name},
    refusal::{self, Error},
};

pub fn read(headers: &Headers, reply: &Reply) -> Vec<Reading> {
    let figures = headers.figures(&Family::new("x-ratelimit-", ""));
    let name = match headers.text("x-ratelimit-resource") {
        None => Some(reply.only_pool_or("core")),
        Some(_) => headers.parse("x-ratelimit-resource", |name| {
            is_name(name).then(|| name.to_ascii_lowercase())
        }),
    };
    Vec::from_iter(
        name.zip(figures)
            .map(|(name, figures)| resource(name, figures)),
    )
}

pub fn resource(name: String, figures: Reading) -> Reading {
    Reading {
        unit: if name == "graphql" {
            "points"
        } else {
            "requests"
        },
        refill: Some(Refill::Fixed),
        usual_window: Some(if name.ends_with("search") {
            MINUTE
        } else {
            HOUR
        }),
        name,
        ..figures
    }
}

/// Whether the limit is the one that a caller with no token gets.
pub fn is_anonymous(reading: &Reading) -> bool {
    let allowance = if reading.name == "search" { 10.0 } else { 60.0 };
    matches!(&*reading.name, "core" | "search") && reading.limit == Some(allowance)
}

pub fn refusal(error: &Error, headers: &Headers, readings: &[Reading]) -> Option<Refusal> {
    let refused = matches!(error.status, 403 | 429);
    let secondary = error.says(&["secondary rate limit", "abuse detection"]);
    // GraphQL refuses with status 200, and sometimes with a few points left.
    let primary = error.is(&["rate_limit"])
        || refused && (readings.iter().any(Reading::is_spent) || error.says(&["api rate limit"]));
    let (class, reach) = if primary && !secondary {
        (Class::QuotaSpent, Reach::Read)
    } else if secondary || error.status == 429 || refused && refusal::retry(headers).is_some() {
        (Class::HiddenLimit, Reach::Provider)
    } else {
        return None;
    };
    Some(Refusal {
        class,
        reach,
        retry: None,
        first_pause: MINUTE,
    })
}

#[test]
fn cases() {
    super::table::check(
        "github",
        &[
            (
                "X-RateLimit-Limit: 5000
                 X-RateLimit-Remaining: 4310
                 X-RateLimit-Used: 690
                 X-RateLimit-Reset: 1800001500",
                "core 4310/5000 Fixed usually 3600s at 1500",
            ),
            (
                "pool: core
                 status: 403
                 x-ratelimit-resource: code_search
                 x-ratelimit-limit: 10
                 x-ratelimit-remaining: 0",
                "code_search 0/10 Fixed usually 60s; QuotaSpent of Read",
            ),
            (
                "status: 200
                 type: RATE_LIMITED
                 x-ratelimit-resource: graphql
                 x-ratelimit-limit: 5000
                 x-ratelimit-remaining: 3",
                "graphql 3/5000 Fixed usually 3600s; QuotaSpent of Read",
            ),
            (
                "status: 200
                 type: RATE_LIMIT
                 message: You have exceeded a secondary rate limit",
                "HiddenLimit of Provider",
            ),
            (
                "status: 403
                 retry-after: 60",
                "HiddenLimit of Provider in 60s",
            ),
            (
                "status: 403
                 message: Resource not accessible by integration",
                "NotALimit of Call",
            ),
            ("status: 404", ""),
            (
                "status: 401
                 x-ratelimit-limit: 60
                 x-ratelimit-remaining: 24",
                "NotALimit of Call",
            ),
            (
                "x-ratelimit-limit: 5000
                 x-ratelimit-remaining: lots",
                "1 malformed",
            ),
            (
                "x-ratelimit-limit: 5000
                 x-ratelimit-remaining: 5001",
                "1 malformed",
            ),
            (
                "x-ratelimit-limit: 5,000
                 x-ratelimit-remaining: 4,310",
                "2 malformed",
            ),
            (
                "x-ratelimit-resource: ../core
                 x-ratelimit-remaining: 0",
                "1 malformed",
            ),
            (
                "x-ratelimit-remaining: 0
                 X-RateLimit-Remaining: 9",
                "1 malformed",
            ),
            (
                "status: 403
                 age: 30
                 x-ratelimit-remaining: 0",
                "cached",
            ),
            (
                "X-From-Cache: 1
                 x-ratelimit-remaining: 4999",
                "cached",
            ),
        ],
    );
}
