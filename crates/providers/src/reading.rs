use std::time::Duration;

use crate::{Refill, Refusal};

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = Duration::from_secs(3600);
pub(crate) const DAY: Duration = Duration::from_secs(86_400);

/// What one reply says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observation {
    pub readings: Vec<Reading>,
    pub refusal: Option<Refusal>,
    /// The `Date` header, in microseconds since the epoch on the provider's clock.
    pub date: Option<i64>,
    /// The reply came from a cache, so it has no readings and no refusal.
    pub cached: bool,
    /// The gauges in `readings` are all that the plan has now.
    pub all_gauges: bool,
    /// The name of the plan's limit that the gauges belong to. Empty for its main one.
    pub active_limit: String,
    /// Whether the account may pay for usage beyond its plan, if the reply says.
    pub overage: Option<bool>,
    /// The figures are those of a caller with no credentials.
    pub anonymous: bool,
    /// How many headers were ignored because they could not be read.
    pub malformed: u32,
}

impl Observation {
    pub fn cached() -> Self {
        Self {
            cached: true,
            ..Self::default()
        }
    }
}

/// A moment as a provider states it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    /// Microseconds since the epoch, on the provider's clock.
    At(i64),
    /// Counted from the moment of the reply.
    After(Duration),
}

impl When {
    /// A length of zero is how some providers say that they have no advice.
    pub(crate) fn is_a_wait(&self) -> bool {
        *self != Self::After(Duration::ZERO)
    }
}

/// When in the life of a call the provider read its counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Taken {
    OnArrival,
    /// As late as the reply itself.
    #[default]
    ByReply,
}

/// What a pool's figures count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Measure {
    /// Units that callers spend, and can report.
    #[default]
    Count,
    /// Percent of a plan. No caller knows what its call cost.
    Gauge,
    /// Calls in flight.
    Slots,
}

/// One pool's state. Every amount is finite and not negative, and a limit is above zero.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    /// The pool's id without its provider.
    pub name: String,
    pub unit: &'static str,
    pub measure: Measure,
    pub limit: Option<f64>,
    /// Never above `limit`. Absent when the provider states only its policy.
    pub remaining: Option<f64>,
    /// `remaining` is rounded to the nearest multiple of this. Zero when it is exact.
    pub step: f64,
    pub taken: Taken,
    pub reset: Option<When>,
    /// Absent when only a series of readings can tell.
    pub refill: Option<Refill>,
    /// The window's length, when this reply or the config gives it.
    pub window: Option<Duration>,
    /// The length to assume until something better is known.
    pub usual_window: Option<Duration>,
    /// The pool whose calls count here too, such as the minute's for a daily cap.
    pub follows: Option<String>,
}

impl Reading {
    /// A plan's gauge, which may read above 100.
    pub(crate) fn gauge(name: String, used_percent: f64, reset: Option<When>) -> Self {
        Self {
            name,
            unit: "percent",
            measure: Measure::Gauge,
            limit: Some(100.0),
            // Without the rounding, a fraction of 0.07 would leave 92.99999999999999.
            remaining: Some(((100.0 - used_percent).max(0.0) * 1e6).round() / 1e6),
            reset,
            refill: Some(Refill::Fixed),
            ..Self::default()
        }
    }

    /// Whether not even one more unit fits.
    pub fn is_spent(&self) -> bool {
        self.remaining.is_some_and(|left| match self.measure {
            Measure::Gauge => left <= 0.0,
            Measure::Count | Measure::Slots => left < 1.0,
        })
    }
}

/// Whether text from a provider may become part of a pool's id.
pub(crate) fn is_name(text: &str) -> bool {
    (1..=48).contains(&text.len())
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.'))
}
