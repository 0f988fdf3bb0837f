//! The distribution of future demand. It is every model's output, and the Monte Carlo's input.

use super::normal;

/// One path in this many has a surge.
pub(super) const PATHS_PER_SURGE: usize = 20;
const SURGE_CHANCE: f64 = 1.0 / PATHS_PER_SURGE as f64;

/// In amounts and seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct DemandDistribution {
    /// The mean and the variance of the Gamma distribution that a path's rate is drawn from.
    pub rate: f64,
    pub rate_variance: f64,
    /// The variance that demand gains each second at a known rate.
    pub path_variance: f64,
    /// The mean of an exponential rate that a few paths gain on top, for a heavier tail.
    pub surge: f64,
}

impl DemandDistribution {
    /// Adds to the rate's squared relative error, and to the surge if asked.
    pub fn widened(self, relative_variance: f64, with_surge: bool) -> Self {
        Self {
            rate_variance: self.rate_variance + relative_variance * self.rate * self.rate,
            surge: self.surge + f64::from(with_surge) * relative_variance * self.rate,
            ..self
        }
    }

    /// The same distribution with every amount multiplied by `factor`.
    pub fn scaled(self, factor: f64) -> Self {
        Self {
            rate: self.rate * factor,
            rate_variance: self.rate_variance * factor * factor,
            path_variance: self.path_variance * factor * factor,
            surge: self.surge * factor,
        }
    }

    /// The distribution that lies the share `weight` of the way to `other`.
    pub fn interpolate(self, other: Self, weight: f64) -> Self {
        let between = |from: f64, to: f64| (1.0 - weight) * from + weight * to;
        Self {
            rate: between(self.rate, other.rate),
            rate_variance: between(self.rate_variance, other.rate_variance),
            path_variance: between(self.path_variance, other.path_variance),
            surge: between(self.surge, other.surge),
        }
    }

    /// What a surge of this mean adds to the variance of the rate.
    pub fn surge_variance(surge: f64) -> f64 {
        SURGE_CHANCE * (2.0 - SURGE_CHANCE) * surge * surge
    }

    /// The mean demand within `seconds`.
    pub fn mean(self, seconds: f64) -> f64 {
        seconds * (self.rate + SURGE_CHANCE * self.surge)
    }

    /// The variance of the demand within `seconds`.
    pub fn variance(self, seconds: f64) -> f64 {
        let surge = Self::surge_variance(self.surge);
        seconds * (seconds * (self.rate_variance + surge) + self.path_variance)
    }

    /// A quantile of the Gamma distribution with this mean and variance, by Wilson and Hilferty.
    pub fn rough_quantile(self, level: f64, seconds: f64) -> f64 {
        let mean = self.mean(seconds);
        // The approximation turns back down at shapes under about 0.1.
        let spread = (self.variance(seconds) / (9.0 * mean * mean)).min(1.0);
        mean * (1.0 - spread + normal::quantile(level) * spread.sqrt())
            .max(0.0)
            .powi(3)
    }
}
