//! Exponential moving averages in continuous time, which need no ticks to decay.

use serde::{Deserialize, Serialize};

use crate::BurnRate;
use crate::scale::{Scale, bounded};

/// After this many windows of silence the averages hold nothing, and start again.
const IDLE_WINDOWS_BEFORE_RESTART: f64 = 2.0;

/// The fast average gets up to half of the weight, and a quarter once it holds this many calls.
const CALLS_TO_TRUST_FAST: f64 = 6.0;

/// Sums of past demand, each decayed to the time `last`. The field names are stored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Averages {
    /// When the present run of demand began.
    first: f64,
    last: f64,
    /// The calls and the demand in that run, undecayed.
    calls: f64,
    total: f64,
    fast: f64,
    trend: f64,
    /// Squared amounts, decayed like the trend.
    squares: f64,
    /// The integral of the squared fast sum, decayed like the trend.
    energy: f64,
}

/// The averages read as amounts per second.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rates {
    pub fast: f64,
    pub trend: f64,
    /// The two blended.
    pub mean: f64,
    /// The variance of the fast rate.
    pub variance: f64,
    /// The variance that demand gains each second at a known rate.
    pub path_variance: f64,
    /// The demand that the trend remembers, and the number of typical calls that makes.
    pub amount: f64,
    pub calls: f64,
    /// The same number within the recency of a slope.
    pub recent_calls: f64,
    /// The mean over the present run of demand, or over one window if that is longer.
    pub long_run: f64,
    /// Seconds since the present run of demand began.
    pub age: f64,
}

impl Rates {
    pub fn burn_rate(&self) -> BurnRate {
        BurnRate {
            mean: self.mean,
            variance: self.variance,
        }
    }
}

impl Averages {
    pub fn new(now: f64) -> Self {
        Self {
            first: now,
            last: now,
            calls: 0.0,
            total: 0.0,
            fast: 0.0,
            trend: 0.0,
            squares: 0.0,
            energy: 0.0,
        }
    }

    /// The time of the latest demand.
    pub fn last(&self) -> f64 {
        self.last
    }

    /// Seconds from the first demand of the present run to its latest.
    pub fn active_seconds(&self) -> f64 {
        self.last - self.first
    }

    pub fn add(&mut self, scale: Scale, from: f64, to: f64, amount: f64) {
        if self.calls == 0.0 || from - self.last > IDLE_WINDOWS_BEFORE_RESTART * scale.window() {
            *self = Self::new(from);
        }
        self.total += amount;
        if from == to {
            self.calls += 1.0;
            return self.add_at(scale, to, amount, amount * amount);
        }
        // A reading hides its calls. Counting each unit as one makes a gauge's single step weak
        // evidence and a large jump strong evidence.
        self.calls += amount.max(1.0);
        self.first = self.first.min(from);
        let pieces = bounded((2.0 * (to - from) / scale.fast()).ceil(), 1.0, 64.0);
        let share = amount / pieces;
        for piece in 0..pieces as u32 {
            let at = from + (to - from) * (f64::from(piece) + 0.5) / pieces;
            self.add_at(scale, at, share, share * amount.min(1.0));
        }
        self.advance(scale, to);
    }

    /// The demand in the present run.
    pub fn total(&self) -> f64 {
        self.total
    }

    pub fn subtract(&mut self, scale: Scale, at: f64, amount: f64) {
        self.advance(scale, at);
        let kept = bounded(1.0 - amount / self.trend, 0.0, 1.0);
        // The estimate may have left the fast sum already, so that sum loses at most its share.
        self.total = (self.total - amount).max(0.0);
        self.fast *= kept;
        self.trend *= kept;
        self.squares *= kept * kept;
        self.energy *= kept * kept;
    }

    fn add_at(&mut self, scale: Scale, at: f64, amount: f64, square: f64) {
        self.advance(scale, at);
        let (fast, trend) = decays(scale, self.last - at);
        self.fast += amount * fast;
        self.trend += amount * trend;
        self.squares += square * trend;
    }

    fn advance(&mut self, scale: Scale, to: f64) {
        if to <= self.last {
            return;
        }
        let (fast, trend) = decays(scale, to - self.last);
        let gained = (trend - fast * fast) / (2.0 / scale.fast() - 1.0 / scale.trend());
        self.energy = self.energy * trend + self.fast * self.fast * gained;
        self.fast *= fast;
        self.trend *= trend;
        self.squares *= trend;
        self.last = to;
    }

    pub fn rates(mut self, scale: Scale, now: f64) -> Rates {
        self.advance(scale, now);
        if self.trend < 1e-12 {
            return Rates::default();
        }
        let age = self.last - self.first;
        // One call says nothing of a rate, however recent it is: read it as one a window. This
        // caution fades quickly as calls add up.
        let least = (scale.window() / self.calls.powi(3)).max(1e-6);
        let exposure = |constant: f64| (-constant * (-age / constant).exp_m1()).max(least);
        let (fast_exposure, trend_exposure) = (exposure(scale.fast()), exposure(scale.trend()));
        let (fast, trend) = (self.fast / fast_exposure, self.trend / trend_exposure);

        let call = (self.squares / self.trend).max(1e-12);
        let fast_calls = self.fast.max(trend * fast_exposure) / call;
        let weight = 0.5 * fast_calls / (fast_calls + CALLS_TO_TRUST_FAST);
        let mean = trend + weight * (fast - trend);

        // Calls at random times vary this much, even if they have been regular so far.
        let shot_noise = self.squares / trend_exposure;
        let swing = self.energy / scale.fast().powi(2) / trend_exposure - trend * trend;
        let path_variance = shot_noise.max(2.0 * scale.fast() * swing);
        Rates {
            fast,
            trend,
            mean,
            variance: path_variance / (2.0 * scale.fast()),
            path_variance,
            amount: self.trend,
            calls: self.trend / call,
            recent_calls: (mean * scale.recency()).min(self.trend) / call,
            long_run: self.total / age.max(scale.window()),
            age,
        }
    }
}

/// What is left of the fast and the trend sum after `seconds`.
fn decays(scale: Scale, seconds: f64) -> (f64, f64) {
    if seconds <= 0.0 {
        return (1.0, 1.0);
    }
    (
        (-seconds / scale.fast()).exp(),
        (-seconds / scale.trend()).exp(),
    )
}
