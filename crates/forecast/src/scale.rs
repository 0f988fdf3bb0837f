//! The time scales that follow from a window's length, and the bounds on every input.

pub(crate) const HOUR: f64 = 3600.0;

/// The window for which the model's 5-minute step and 30-minute recency were chosen.
const NOMINAL_WINDOW: f64 = 5.0 * HOUR;

/// Bounds a tracker's memory. It is reached by windows longer than a month.
const MAX_STEPS: f64 = 9000.0;

/// Amounts beyond this are capped, which keeps their squares and sums finite.
pub(crate) const MAX_AMOUNT: f64 = 1e18;

/// Times and spans beyond this, about 30,000 years, are capped.
pub(crate) const MAX_SECONDS: f64 = 1e12;

/// `value` within `low..=high`, and `low` for NaN.
pub(crate) fn bounded(value: f64, low: f64, high: f64) -> f64 {
    value.max(low).min(high)
}

/// A usable time.
pub(crate) fn time(seconds: f64) -> f64 {
    bounded(seconds, -MAX_SECONDS, MAX_SECONDS)
}

/// A usable divisor for turning amounts into fractions of a limit.
pub(crate) fn unit(limit: f64) -> f64 {
    if limit > 0.0 {
        bounded(limit, 1e-9, MAX_AMOUNT)
    } else {
        1.0
    }
}

/// A window's length in seconds.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub(crate) struct Scale(f64);

impl Scale {
    pub fn new(window_seconds: f64) -> Self {
        Self(bounded(window_seconds, 1e-3, 1e9))
    }

    pub fn window(self) -> f64 {
        self.0
    }

    /// How much faster time runs than in the nominal window. Longer windows are not slowed.
    pub fn speedup(self) -> f64 {
        (NOMINAL_WINDOW / self.0).max(1.0)
    }

    /// The spacing of snapshots and of a path's points.
    pub fn step(self) -> f64 {
        (self.0.min(NOMINAL_WINDOW) / 60.0).max(self.0 / MAX_STEPS)
    }

    /// How far back the slope looks, which is also the shortest horizon in calibration.
    pub fn recency(self) -> f64 {
        6.0 * self.step()
    }

    /// The time constant of the fast moving average.
    pub fn fast(self) -> f64 {
        self.0 / 60.0
    }

    /// The time constant of the trend moving average.
    pub fn trend(self) -> f64 {
        self.0 / 4.0
    }

    /// Exhaustion further off than this is reported as never.
    pub fn never(self) -> f64 {
        (365.0 * 24.0 * HOUR).max(10.0 * self.0)
    }
}
