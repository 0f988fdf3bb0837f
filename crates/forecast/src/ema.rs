//! The closed form: the rate is normal and holds for ever, so time is the remainder over the rate.

use crate::paths::{Outcome, Request, normal};
use crate::{Band, Eta, TimeToExhaustion};

/// A normal rate, floored at zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NormalRate {
    pub mean: f64,
    pub sigma: f64,
}

impl NormalRate {
    pub fn quantile(self, level: f64) -> f64 {
        (self.mean + self.sigma * normal::quantile(level)).max(0.0)
    }

    fn chance_above(self, rate: f64) -> f64 {
        if self.sigma > 0.0 {
            normal::cdf((self.mean - rate) / self.sigma)
        } else {
            f64::from(self.mean > rate)
        }
    }

    /// The chance of using `amount` within `seconds` while `refill` comes back each second.
    fn chance_to_use(self, amount: f64, seconds: f64, refill: f64) -> f64 {
        if amount <= 0.0 {
            return 1.0;
        }
        self.chance_above(refill + amount / seconds)
    }

    /// The time to use `amount` at the rate's quantile `level`.
    fn time_to_use(self, amount: f64, level: f64, refill: f64) -> f64 {
        let net = self.quantile(level) - refill;
        if amount <= 0.0 {
            0.0
        } else if net > 0.0 {
            amount / net
        } else {
            f64::INFINITY
        }
    }

    pub fn outcome(self, request: &Request, refill: f64) -> Outcome {
        let horizon = request.horizon;
        let tte = |level| {
            Some(self.time_to_use(request.remaining, level, refill))
                .filter(|&seconds| seconds <= request.never)
        };
        let demand = |level, seconds: f64| (self.quantile(level) - refill).max(0.0) * seconds;
        let band = |seconds| Band {
            seconds,
            lower: demand(0.1, seconds),
            median: demand(0.5, seconds),
            upper: demand(0.9, seconds),
        };
        Outcome {
            tte: TimeToExhaustion {
                p50: tte(0.5),
                p90: tte(0.9),
                p99: tte(0.99),
            },
            risk: self.chance_to_use(request.remaining, horizon, refill),
            need: demand(request.need_quantile, horizon),
            end: band(horizon),
            fan: request.fan_times().map(band).collect(),
            etas: (request.gaps())
                .map(|(threshold, gap)| self.eta(threshold, gap, horizon))
                .collect(),
        }
    }

    fn eta(self, threshold: f64, gap: f64, horizon: f64) -> Eta {
        let reached = self.chance_to_use(gap, horizon, 0.0);
        let time = |share: f64| self.time_to_use(gap, 1.0 - share, 0.0).min(horizon);
        Eta {
            threshold,
            p_never: 1.0 - reached,
            median_seconds: (reached > 0.5).then(|| time(0.5)),
            lower_seconds: (reached > 0.5).then(|| time(0.1 * reached)),
            upper_seconds: (reached > 0.9).then(|| time(0.9 * reached)),
        }
    }
}
