//! An event on one line.

use forepace_engine::describe_obstacle;
use forepace_proto::{
    Account, Cost, Duration, Event, ForecastComputed, IntentDecided, Intervention, Timestamp,
    WaitEnded, event::Kind,
};
use jiff::tz::TimeZone;

use crate::{
    commands::intervention::deed,
    outlook::{self, word},
    output::{amount, duration},
};

pub fn line(event: &Event, zone: &TimeZone) -> String {
    let details = event
        .kind
        .as_ref()
        .map_or_else(String::new, |kind| details(kind, zone));
    format!(
        "{:>6}  {}  {:<19}  {details}",
        event.sequence,
        time(event.time, zone),
        event.type_name()
    )
}

fn details(kind: &Kind, zone: &TimeZone) -> String {
    let until = |label: &str, at: Option<Timestamp>| {
        at.map_or_else(String::new, |_| format!("{label} {}", time(at, zone)))
    };
    match kind {
        Kind::IntentDecided(event) => decision(event),
        Kind::IntentQueued(event) => {
            format!(
                "{}, expected to wait {}: {}",
                spending(&event.identity, &event.scope, &event.costs),
                span(event.wait),
                event.reason
            )
        }
        Kind::UsageObserved(event) => {
            spending(&event.identity, &event.scope, &event.costs)
                + &(event.bill.as_ref().filter(|bill| bill.price.is_some()))
                    .map_or_else(String::new, |bill| {
                        format!(" for {} {}", amount(bill.amount), bill.currency)
                    })
                + &labelled("lease", &event.lease_id)
        }
        Kind::WaitEnded(event) => wait(event),
        Kind::OperatorIntervened(event) => intervention(event),
        Kind::LeaseCancelled(event) => event.lease_id.clone(),
        Kind::LeaseRenewed(event) => format!("{} for {}", event.lease_id, span(event.lease_ttl)),
        Kind::LeaseExpired(event) => event.lease_ids.join(" "),
        Kind::ResetObserved(event) => event.pool_id.clone(),
        Kind::ForecastComputed(event) => forecast(event),
        Kind::PolicyUpdated(_) => "the pools, budgets or rules changed".to_owned(),
        Kind::FleetJoined(event) => format!("as {}", event.member_id),
        Kind::FleetObserved(event) => format!(
            "{}: {} used, {} in peers' slices",
            account(&event.account),
            amount(event.used),
            amount(event.peers_slices)
        ),
        Kind::SliceGranted(event) => {
            format!("{}: {}", account(&event.account), amount(event.amount))
        }
        Kind::SliceReturned(event) => {
            format!("{}: {}", account(&event.account), amount(event.amount))
        }
        Kind::ReadingObserved(event) => {
            format!("{}: {} left", event.pool_id, amount(event.remaining))
                + &until(", resets at", event.reset_at)
        }
        Kind::ProviderRecovered(event) => {
            event.provider_id.clone() + &labelled("pool", &event.pool_id)
        }
        Kind::ClockObserved(event) => {
            let offset = forepace_engine::Span::from(event.offset.unwrap_or_default());
            format!(
                "the system clock is {:+.0} s from the daemon's",
                offset.as_seconds()
            )
        }
        Kind::ReplyObserved(event) => {
            event.provider_id.clone()
                + &labelled("headers of lease", &event.lease_id)
                + &labelled("route counts toward", &event.route_name)
                + &until(", ignored as dated", event.doubted_date)
        }
        Kind::ConstraintObserved(event) if event.retired => format!("{}: retired", event.pool_id),
        Kind::ConstraintObserved(event) => {
            format!(
                "{}: {} {} per {}",
                event.pool_id,
                amount(event.limit),
                event.unit,
                span(event.window)
            )
        }
        Kind::ProviderPollObserved(event) => {
            format!(
                "{}: status {}{}",
                event.provider_id,
                event.status,
                labelled("error:", &event.error)
            )
        }
        Kind::ProviderError(event) => format!(
            "{}: {} (status {}){}{}",
            event.provider_id,
            word(event.refusal().as_str_name()),
            event.status,
            labelled("pools", &event.pool_ids.join(" ")),
            until(", paused until", event.paused_until),
        ),
    }
}

fn account(account: &Option<Account>) -> String {
    let Account {
        pool_id, holder, ..
    } = account.clone().unwrap_or_default();
    match pool_id.is_empty() {
        true => format!("the budget of {holder}"),
        false => pool_id,
    }
}

fn decision(event: &IntentDecided) -> String {
    let told = |words: &str, length: Option<Duration>| {
        length.map_or_else(String::new, |_| format!(", {words} {}", span(length)))
    };
    format!(
        "{} {}{}{}: {}{}{}",
        word(event.verdict().as_str_name()),
        spending(&event.identity, &event.scope, &event.costs),
        told("after waiting", event.queued_for),
        told("to ask again in", event.wait),
        event.reason,
        labelled("rule", &event.rule),
        labelled("lease", &event.lease_id),
    )
}

fn wait(event: &WaitEnded) -> String {
    let parts = event.parts.iter().map(|part| {
        let obstacle = part.obstacle.as_ref().map(describe_obstacle);
        format!("{} for {}", span(part.waited), obstacle.unwrap_or_default())
    });
    format!(
        "{}{} waited {}, and {}",
        event.identity,
        labelled("scope", &event.scope),
        Vec::from_iter(parts).join(", then "),
        if event.approved {
            "was approved"
        } else {
            "left unserved"
        },
    )
}

fn intervention(event: &Intervention) -> String {
    let place = if event.from_peer {
        ", on another daemon"
    } else {
        ""
    };
    let reason = labelled("reason:", &event.reason);
    format!("{} {}{place}{reason}", event.operator, deed(event))
}

fn forecast(event: &ForecastComputed) -> String {
    let risk = event
        .risk
        .unwrap_or_default()
        .probability_exhaustion_before_reset;
    format!(
        "{}{}{}: {}, {}",
        if event.budget_id.is_empty() {
            &event.pool_id
        } else {
            "a budget"
        },
        labelled("identity", &event.identity_id),
        labelled("scope", &event.scope_id),
        word(event.state().as_str_name()),
        outlook::exhaustion(event.state(), risk, event.tte),
    )
}

fn spending(identity: &str, scope: &str, costs: &[Cost]) -> String {
    let mut text = identity.to_owned() + &labelled("scope", scope);
    for cost in costs {
        text += &format!(" {}={}", cost.pool_id, cost.amount);
    }
    text
}

/// An aside, or nothing when there is no value.
fn labelled(label: &str, value: &str) -> String {
    if value.is_empty() {
        String::new()
    } else {
        format!(" ({label} {value})")
    }
}

fn span(span: Option<Duration>) -> String {
    duration(span.unwrap_or_default().to_std().as_secs_f64())
}

fn time(time: Option<Timestamp>, zone: &TimeZone) -> String {
    match jiff::Timestamp::from_microsecond(time.unwrap_or_default().as_micros()) {
        Ok(time) => zone.to_datetime(time).strftime("%F %T%.3f").to_string(),
        Err(_) => "?".to_owned(),
    }
}
