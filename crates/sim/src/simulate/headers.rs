//! Writes a reply's readings as a provider's headers.

use forepace_engine::Kind;

use super::{
    counter::Reading,
    plan::{Plan, Pool},
    provider::{Reply, Status},
    scenario::{Counts, Dialect},
};

pub(super) fn write(plan: &Plan, reply: &Reply) -> Vec<(String, String)> {
    let pools = plan.pools.iter().zip(&reply.readings);
    let pools = pools.filter(|(pool, _)| pool.limit.kind != Kind::Concurrency);
    let mut headers: Vec<_> = match plan.scenario.provider.dialect {
        Dialect::Generic => {
            let shown = pools.min_by_key(|(pool, _)| pool.counts != Counts::Calls);
            shown.into_iter().flat_map(generic).collect()
        }
        Dialect::Openai => pools.flat_map(openai).collect(),
        Dialect::Ietf => ietf(pools),
    };
    if let Status::Refused { retry_after } = reply.status {
        let seconds = retry_after.as_seconds().ceil();
        headers.push(("retry-after".into(), seconds.to_string()));
    }
    headers
}

fn generic((pool, reading): (&Pool, &Reading)) -> [(String, String); 3] {
    [
        ("limit", pool.limit.amount),
        ("remaining", reading.remaining.floor()),
        ("reset", reading.reset_at.as_seconds().ceil()),
    ]
    .map(|(name, value)| (format!("x-ratelimit-{name}"), value.to_string()))
}

fn openai((pool, reading): (&Pool, &Reading)) -> [(String, String); 3] {
    let unit = pool.id.rsplit('/').next().unwrap_or_default();
    let reset = (reading.reset_at - reading.taken_at).as_seconds();
    [
        ("limit", pool.limit.amount.to_string()),
        ("remaining", reading.remaining.floor().to_string()),
        ("reset", format!("{reset:.3}s")),
    ]
    .map(|(name, value)| (format!("x-ratelimit-{name}-{unit}"), value))
}

fn ietf<'a>(pools: impl Iterator<Item = (&'a Pool, &'a Reading)>) -> Vec<(String, String)> {
    let (policies, states): (Vec<_>, Vec<_>) = pools
        .map(|(pool, reading)| {
            let (_, name) = pool.id.split_once('/').unwrap_or_default();
            let (quota, window) = (pool.limit.amount.floor(), pool.limit.window.as_seconds());
            let reset = (reading.reset_at - reading.taken_at).as_seconds().ceil();
            let unit = match pool.counts {
                Counts::Calls => "requests",
                Counts::Cost => "tokens",
            };
            (
                format!("{name:?};q={quota};qu={unit:?};w={}", window.ceil()),
                format!("{name:?};r={};t={reset}", reading.remaining.floor()),
            )
        })
        .unzip();
    [("ratelimit-policy", policies), ("ratelimit", states)]
        .into_iter()
        .filter(|(_, items)| !items.is_empty())
        .map(|(name, items)| (name.to_owned(), items.join(", ")))
        .collect()
}
