//! What a forecast says. An absent time means "never", and every number is finite.

use serde::{Deserialize, Serialize};

use crate::Model;

/// The outlook for one limit under one series of demand.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The model that ran: `gamma` runs in place of `adaptive` while there is little history.
    pub model: Model,
    /// How long the remainder lasts if no reset comes.
    pub tte: TimeToExhaustion,
    /// The chance of running out before the reset, or within one window if the limit refills.
    pub risk: f64,
    /// The P99 time to exhaustion less the time to reset.
    pub safety_margin_seconds: Option<f64>,
    /// Time to the reset, or one window if the limit refills.
    pub ttr_seconds: Option<f64>,
    /// Demand per second.
    pub burn_rate: BurnRate,
    /// The risk as a traffic light.
    pub state: State,
    /// How far the data can be trusted.
    pub quality: Quality,
    /// How much evidence there is.
    pub confidence: Confidence,
    /// Demand at the reset. It needs a known reset and two finished windows.
    pub projection: Option<Projection>,
    /// One for each threshold, given a known reset.
    pub etas: Vec<Eta>,
    /// The asked quantile of the series' further demand before the reset, as an amount. With an
    /// unknown reset it covers one window, and if the limit refills it is the deepest net drain
    /// within one window. With under eight finished windows, it is at most twice the demand of
    /// the busiest window so far.
    pub need: f64,
}

/// Seconds until nothing is left, so `p99 <= p90 <= p50`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TimeToExhaustion {
    /// The time that the remainder outlasts half of the time.
    #[serde(rename = "p50_seconds")]
    pub p50: Option<f64>,
    /// The time that it outlasts nine times in ten.
    #[serde(rename = "p90_seconds")]
    pub p90: Option<f64>,
    /// The time that it outlasts 99 times in 100.
    #[serde(rename = "p99_seconds")]
    pub p99: Option<f64>,
}

/// Demand per second, from moving averages.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct BurnRate {
    /// A blend of the fast and the trend average.
    pub mean: f64,
    /// The variance of the fast average.
    pub variance: f64,
}

/// Demand at the reset as a fraction of the limit, which it may exceed.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Projection {
    /// The expected value.
    pub mean: f64,
    /// The standard deviation.
    pub sigma: f64,
    /// The 10th percentile.
    pub lower: f64,
    /// The 90th percentile.
    pub upper: f64,
    /// The interval at even steps after now, the last of them at the reset.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fan: Vec<Band>,
}

/// The 80% interval of demand at one time, as fractions of the limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Band {
    /// Seconds from now.
    pub seconds: f64,
    /// The 10th percentile.
    pub lower: f64,
    /// The 50th percentile.
    pub median: f64,
    /// The 90th percentile.
    pub upper: f64,
}

/// When a fraction of the limit will be reached, if that is before the reset.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Eta {
    /// The fraction of the limit.
    pub threshold: f64,
    /// The chance that the reset comes first.
    pub p_never: f64,
    /// The median time. Absent when `p_never` is 0.5 or more.
    pub median_seconds: Option<f64>,
    /// The 10th percentile among the paths that get there. Absent when the median is.
    pub lower_seconds: Option<f64>,
    /// The 90th percentile among them. Absent when `p_never` is 0.1 or more.
    pub upper_seconds: Option<f64>,
}

/// The risk as a traffic light.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// A risk of at most 0.1.
    Green,
    /// A risk between the other two.
    Yellow,
    /// A risk of 0.9 or more.
    Red,
}

impl State {
    pub(crate) fn of(risk: f64) -> Self {
        match risk {
            0.9.. => Self::Red,
            ..=0.1 => Self::Green,
            _ => Self::Yellow,
        }
    }
}

/// How far the data under a forecast can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Quality {
    /// Fewer than two windows have been seen.
    Learning,
    /// There is enough history, and the data is recent.
    Fresh,
    /// The provider's last reading is old.
    Stale,
    /// The provider is failing.
    Degraded,
}

/// How much evidence a forecast rests on. It does not measure accuracy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Confidence {
    /// An effective sample of under 15.
    Low,
    /// An effective sample of 15 or more.
    Medium,
    /// An effective sample of 50 or more.
    High,
}

impl Confidence {
    pub(crate) fn of(effective_sample: f64) -> Self {
        match effective_sample {
            50.0.. => Self::High,
            15.0.. => Self::Medium,
            _ => Self::Low,
        }
    }
}
