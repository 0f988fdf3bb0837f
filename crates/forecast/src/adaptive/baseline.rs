//! The baseline model: uncorrelated demand at its long-run rate.
//!
//! On such demand the regression can only learn noise, so the baseline takes over unless the
//! regression has done better.

use crate::paths::DemandDistribution;
use crate::scale::bounded;
use crate::tracker::{FinishedWindow, PARTS};

/// The share of old evidence that is kept after each window.
const DECAY: f64 = 0.985;

/// The baseline's weight rises from 0 to 1 over this range of the regression's squared error,
/// as a share of the baseline's own.
const ERROR_RATIO_RANGE: (f64, f64) = (0.9, 0.98);

/// The baseline's weight falls to 0 over this range of correlation between neighbouring tenths of
/// a window.
const CORRELATION_RANGE: (f64, f64) = (0.15, 0.3);

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Baseline {
    /// Squared errors of the rate times the horizon, which is path variance for uncorrelated demand.
    own_errors: f64,
    regression_errors: f64,
    trials: f64,
    /// Sums over tenths of windows, about the long-run rate: of squares, and of neighbours' products.
    squares: f64,
    products: f64,
}

impl Baseline {
    /// Ages the evidence by one window, and adds that window's correlation.
    pub fn observe_window(&mut self, window: &FinishedWindow, level: f64) {
        let total = |tenths: usize| window.total_after_parts(tenths * PARTS / 10);
        let excess: [f64; 10] = std::array::from_fn(|tenth| {
            total(tenth + 1) - total(tenth) - level * window.seconds() / 10.0
        });
        let squares: f64 = excess.iter().map(|each| each * each).sum();
        let products: f64 = excess.windows(2).map(|pair| pair[0] * pair[1]).sum();
        self.squares = DECAY * self.squares + squares / 10.0;
        self.products = DECAY * self.products + products / 9.0;

        self.own_errors *= DECAY;
        self.regression_errors *= DECAY;
        self.trials *= DECAY;
    }

    /// Counts both errors of a rate that was forecast for `seconds`.
    pub fn record_errors(&mut self, own_error: f64, regression_error: f64, seconds: f64) {
        self.own_errors += own_error * own_error * seconds;
        self.regression_errors += regression_error * regression_error * seconds;
        self.trials += 1.0;
    }

    /// Its weight against the regression, from 0 to 1.
    pub fn weight(&self) -> f64 {
        let progress =
            |value: f64, (from, to): (f64, f64)| bounded((value - from) / (to - from), 0.0, 1.0);
        progress(self.regression_errors / self.own_errors, ERROR_RATIO_RANGE)
            * (1.0 - progress(self.products / self.squares, CORRELATION_RANGE))
    }

    /// Its distribution at the long-run rate `level`, which was measured over `seconds`.
    pub fn distribution(&self, level: f64, seconds: f64) -> DemandDistribution {
        let path_variance = self.own_errors / self.trials.max(1.0);
        DemandDistribution {
            rate: level,
            rate_variance: path_variance / seconds,
            path_variance,
            surge: 0.0,
        }
    }
}
