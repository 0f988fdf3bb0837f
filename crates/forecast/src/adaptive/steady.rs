//! The rival that the blend has to beat: demand that has no memory, at its long-run rate.
//!
//! On such demand the blend can only learn noise, so it gives way unless it has done better.

use crate::paths::Law;
use crate::scale::bounded;
use crate::tracker::{Finished, PARTS};

/// What is kept of the evidence as each window ends.
const MEMORY: f64 = 0.985;

/// The blend has all of the say up to the first share of the rival's squared error, and none from
/// the second.
const CONTEST: (f64, f64) = (0.9, 0.98);

/// Demand has no memory up to the first correlation between neighbouring tenths of a window, and
/// surely has one from the second.
const CORRELATION: (f64, f64) = (0.15, 0.3);

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Steady {
    /// Squared errors of the rate times the horizon, which is path variance if there is no memory.
    own_errors: f64,
    blend_errors: f64,
    trials: f64,
    /// Sums over tenths of windows, about the long-run rate: of squares, and of neighbours' products.
    squares: f64,
    products: f64,
}

impl Steady {
    /// Ages the evidence by one window, and adds that window's correlation.
    pub fn watch(&mut self, window: &Finished, level: f64) {
        let total = |tenths: usize| window.total_after_parts(tenths * PARTS / 10);
        let excess: [f64; 10] = std::array::from_fn(|tenth| {
            total(tenth + 1) - total(tenth) - level * window.seconds() / 10.0
        });
        let squares: f64 = excess.iter().map(|each| each * each).sum();
        let products: f64 = excess.windows(2).map(|pair| pair[0] * pair[1]).sum();
        self.squares = MEMORY * self.squares + squares / 10.0;
        self.products = MEMORY * self.products + products / 9.0;

        self.own_errors *= MEMORY;
        self.blend_errors *= MEMORY;
        self.trials *= MEMORY;
    }

    /// Counts both errors of a rate that was forecast for `seconds`.
    pub fn judge(&mut self, own_error: f64, blend_error: f64, seconds: f64) {
        self.own_errors += own_error * own_error * seconds;
        self.blend_errors += blend_error * blend_error * seconds;
        self.trials += 1.0;
    }

    /// Its say, from 0 to 1.
    pub fn weight(&self) -> f64 {
        let progress =
            |value: f64, (from, to): (f64, f64)| bounded((value - from) / (to - from), 0.0, 1.0);
        progress(self.blend_errors / self.own_errors, CONTEST)
            * (1.0 - progress(self.products / self.squares, CORRELATION))
    }

    /// Its law at the long-run rate `level`, which was measured over `seconds`.
    pub fn law(&self, level: f64, seconds: f64) -> Law {
        let path_variance = self.own_errors / self.trials.max(1.0);
        Law {
            rate: level,
            rate_variance: path_variance / seconds,
            path_variance,
            surge: 0.0,
        }
    }
}
