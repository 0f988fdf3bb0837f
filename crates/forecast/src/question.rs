//! What a forecast is asked.

use serde::{Deserialize, Serialize};

/// Enough stratified paths for a steady 99th percentile.
pub const DEFAULT_PATHS: usize = 500;

/// The most paths that a forecast draws, whatever it is asked for.
pub const MAX_PATHS: usize = 2_000_000;

/// A way to forecast.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", try_from = "String")]
#[non_exhaustive]
pub enum Model {
    /// Gamma paths with a learned blend of rates, and a spread taken from its own past errors.
    #[default]
    Adaptive,
    /// Gamma paths with an empirical Bayes rate: claumon's model v2.1.
    Gamma,
    /// A closed form on moving averages: ratelord's model.
    Ema,
}

impl Model {
    /// Every model.
    pub const ALL: &'static [Self] = &[Self::Adaptive, Self::Gamma, Self::Ema];

    /// The name in configuration and events.
    pub fn name(self) -> &'static str {
        match self {
            Self::Adaptive => "adaptive",
            Self::Gamma => "gamma",
            Self::Ema => "ema",
        }
    }

    /// The version of the model's mathematics.
    pub fn version(self) -> &'static str {
        match self {
            Self::Adaptive | Self::Ema => "v1.0",
            Self::Gamma => "v2.1",
        }
    }
}

/// Reads a model's name in any letter case.
impl TryFrom<String> for Model {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let named = |model: &Self| model.name().eq_ignore_ascii_case(text.trim());
        Self::ALL.iter().copied().find(named).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|model| model.name()).collect();
            format!("{text:?} is not one of {}", names.join(", "))
        })
    }
}

/// How capacity comes back.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Regime {
    /// All at once.
    Fixed {
        /// Time to the latest probable reset. An unknown reset is taken never to come.
        seconds_to_reset: Option<f64>,
    },
    /// Steadily, as in a token bucket or a rolling window.
    Refilling {
        /// The amount regained each second.
        per_second: f64,
    },
}

/// The state of a limit, and what to work out about it. Start from [`Question::new`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Question {
    /// The time of the forecast.
    pub now: f64,
    /// The size of the limit.
    pub limit: f64,
    /// What is left of it, after all demand and not only the tracker's. It may be negative.
    pub remaining: f64,
    /// How capacity comes back.
    pub regime: Regime,
    /// The model to use, history permitting.
    pub model: Model,
    /// Fractions of the limit that each get an [`Eta`](crate::Eta), given a known reset.
    pub thresholds: Vec<f64>,
    /// The age of the last reading, for a limit that is known through a provider's readings.
    pub data_age_seconds: Option<f64>,
    /// Whether the provider is failing.
    pub degraded: bool,
    /// The quantile that [`Forecast::need`](crate::Forecast::need) reports.
    pub need_quantile: f64,
    /// Set this if quota will be held back for the need: how much of the tracker's demand was seen
    /// to happen, and not only inferred. The need is then bounded by that from the first window on,
    /// so that one burst cannot close a pool.
    pub observed_demand: Option<f64>,
    /// How many paths to draw.
    pub paths: usize,
    /// How many bands [`Projection::fan`](crate::Projection::fan) has.
    pub fan_points: usize,
}

impl Question {
    pub(crate) fn has_reset(&self) -> bool {
        matches!(self.regime, Regime::Fixed { seconds_to_reset } if seconds_to_reset.is_some())
    }

    /// A question for the default model about fresh data, with no thresholds and no fan.
    pub fn new(now: f64, limit: f64, remaining: f64, regime: Regime) -> Self {
        Self {
            now,
            limit,
            remaining,
            regime,
            model: Model::default(),
            thresholds: Vec::new(),
            data_age_seconds: None,
            degraded: false,
            need_quantile: 0.99,
            observed_demand: None,
            paths: DEFAULT_PATHS,
            fan_points: 0,
        }
    }
}
