//! What a rule is told about one intent and one of its pools.

use std::collections::BTreeMap;

/// The values of [`LocalTime::weekday`], from Monday.
pub const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// Everything that a rule can read.
#[derive(Clone, Copy, Debug)]
pub struct Facts<'a> {
    pub intent: Intent<'a>,
    pub pool: Pool<'a>,
    /// The pool's forecast under only the caller's urgency, those above it and outside usage.
    pub demand: Outlook,
    pub identity: Outlook,
    pub scope: Outlook,
    pub budget: Budget,
    pub time: LocalTime,
}

/// The budgets that an intent draws on, at their worst.
#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    /// The largest part of one that is spent.
    pub utilization: f64,
    /// Of the one that is most likely to run out.
    pub outlook: Outlook,
}

#[derive(Clone, Copy, Debug)]
pub struct Intent<'a> {
    pub identity: &'a str,
    pub scope: &'a str,
    /// `background`, `normal`, `high` or `critical`.
    pub urgency: &'static str,
    /// The cost in this pool.
    pub cost: f64,
    pub labels: &'a BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Pool<'a> {
    pub id: &'a str,
    pub provider: &'a str,
    /// `fixed`, `rolling`, `bucket` or `concurrency`.
    pub kind: &'a str,
    pub unit: &'a str,
    pub limit: Option<f64>,
    pub remaining: Option<f64>,
    pub utilization: f64,
    pub reset_seconds: Option<f64>,
    /// What is held back from this intent for other callers.
    pub held: f64,
    /// Whether work of this urgency is being paced or kept waiting right now.
    pub contended: bool,
    /// Whether it has been so through the last two resets.
    pub backlogged: bool,
    pub degraded: bool,
    /// Rules see these fields directly under `pool`.
    pub outlook: Outlook,
}

/// A forecast. Times are in seconds, and an absent one means "never".
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outlook {
    pub risk: f64,
    pub tte_p50: Option<f64>,
    pub tte_p90: Option<f64>,
    pub tte_p99: Option<f64>,
    pub safety_margin: Option<f64>,
    pub burn_rate: f64,
    pub share: f64,
    /// `green`, `yellow` or `red`.
    pub state: &'static str,
    /// `learning`, `fresh`, `stale` or `degraded`.
    pub quality: &'static str,
}

impl Default for Outlook {
    /// The outlook of a subject that has no forecast yet.
    fn default() -> Self {
        Self {
            risk: 0.0,
            tte_p50: None,
            tte_p90: None,
            tte_p99: None,
            safety_margin: None,
            burn_rate: 0.0,
            share: 0.0,
            state: "green",
            quality: "learning",
        }
    }
}

/// The time in the policy's time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalTime {
    pub hour: u8,
    pub minute: u8,
    /// One of [`WEEKDAYS`].
    pub weekday: &'static str,
}

impl Default for LocalTime {
    fn default() -> Self {
        Self {
            hour: 0,
            minute: 0,
            weekday: WEEKDAYS[0],
        }
    }
}
