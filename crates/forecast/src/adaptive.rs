//! The `adaptive` model: a regression on several estimates of the rate, with a spread learned from
//! its own errors.
//!
//! The fit walks through the finished windows in order. At each of a few horizons it forecasts
//! from what came before, and only then learns the outcome. So the spread comes from out-of-sample
//! errors, which are larger and more honest than the residuals of a fit.

mod baseline;
mod features;
mod regression;

use crate::paths::DemandDistribution;
use crate::scale::{Scale, bounded};
use crate::tracker::{FinishedWindow, PARTS, Windows};
use baseline::Baseline;
use features::{FeatureState, Features, RATES};
use regression::{Moments, Regression};

/// With fewer finished windows than this, `gamma` runs instead.
pub(crate) const MIN_WINDOWS: usize = 8;

/// The horizons that each have their own regressions, in sixtieths of a window.
const HORIZONS: [usize; 11] = [1, 6, 12, 18, 24, 30, 36, 42, 48, 54, 60];

/// The weight of a neighbouring horizon's outcomes, relative to a horizon's own.
const NEIGHBOUR_WEIGHT: f64 = 0.7;

/// The share of old evidence that is kept after each window, for the rate, the spread and the
/// correction of the spread.
const RATE_DECAY: f64 = 0.98;
const SPREAD_DECAY: f64 = 0.96;
const CORRECTION_DECAY: f64 = 0.93;

/// The ridge penalty: moving a weight 0.25 from its prior costs as much as one typical error.
const RATE_RIDGE: f64 = 16.0;

/// The first forecasts have no learned spread, so they do not count toward its correction.
const WARM_UP_WINDOWS: usize = 4;

/// An error counts toward the correction as at most this many times the expected error.
const MAX_ERROR_RATIO: f64 = 4.0;

/// The surge's mean, in standard deviations. Real errors have a heavier tail than a Gamma's.
const SURGE: f64 = 1.5;

/// Novelty rises from 0 to 1 as demand goes from the first to the second multiple of its past peak.
/// The same ratios apply below its past trough.
const NOVELTY_RANGE: (f64, f64) = (1.2, 2.0);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Adaptive {
    state: FeatureState,
    horizons: [Horizon; HORIZONS.len()],
    /// Squared errors in units of the expected error, and how many there are, both decayed.
    squared_errors: f64,
    errors: f64,
    baseline: Baseline,
    windows: usize,
}

/// What has been learned about forecasts of one length.
#[derive(Clone, Debug, PartialEq)]
struct Horizon {
    /// Predicts the mean rate until the reset.
    rate: Regression<RATES>,
    /// Predicts the absolute error of that rate.
    spread: Regression<3>,
    /// The weighted squares of the expected errors, and how many there are, both decayed.
    noise: f64,
    trials: f64,
}

#[derive(Clone, Copy)]
struct Estimate {
    rate: f64,
    spread: f64,
}

/// One past forecast, and the rate that followed.
struct PastForecast {
    features: Features,
    estimate: Estimate,
    outcome: f64,
    seconds: f64,
}

type PastForecasts = [Option<PastForecast>; HORIZONS.len()];

/// The model's output at one moment.
pub(crate) struct Prediction {
    /// Absent while history is short.
    pub distribution: Option<DemandDistribution>,
    /// From 0 to 1, how far demand is above anything that the model has learned from.
    pub novelty: f64,
}

impl Horizon {
    fn new() -> Self {
        Self {
            rate: Regression::new(features::PRIOR_WEIGHTS),
            spread: Regression::new([0.0; 3]),
            noise: 0.0,
            trials: 0.0,
        }
    }

    fn estimate(&self, features: &Features) -> Estimate {
        // A caller that has gone quiet may come back, so the rate never reaches zero.
        let rate = self
            .rate
            .predict(&features.rates)
            .max(0.01 * features.level);
        let spread = self.spread.predict(&features.spreads(rate));
        Estimate {
            rate,
            spread: spread.max(1e-4 * rate),
        }
    }
}

impl Adaptive {
    pub fn fit(scale: Scale, windows: &Windows) -> Self {
        let mut model = Self {
            state: FeatureState::default(),
            horizons: std::array::from_fn(|_| Horizon::new()),
            squared_errors: 0.0,
            errors: 0.0,
            baseline: Baseline::default(),
            windows: 0,
        };
        for window in windows.finished() {
            let trials = model.backtest(scale, windows, window);
            model.baseline.observe_window(window, model.state.level());
            model.learn(&trials);
            model.windows += usize::from(model.state.level() > 0.0);
        }
        model
    }

    /// Forecasts `window` at each horizon that was observed, and adds it to the feature state.
    fn backtest(
        &mut self,
        scale: Scale,
        windows: &Windows,
        window: &FinishedWindow,
    ) -> PastForecasts {
        let mut trials = [const { None }; HORIZONS.len()];
        let mut part = 0;
        self.state.begin(scale, window.start);
        for (index, &sixtieths) in HORIZONS.iter().enumerate().rev() {
            let parts_left = (sixtieths as f64 * scale.window() / window.seconds()).round();
            if parts_left > 1.05 * PARTS as f64 || self.windows == 0 {
                continue;
            }
            let next = PARTS.saturating_sub(parts_left.max(1.0) as usize);
            self.state.update_with_parts(scale, window, part..next);
            part = next;
            let seconds = window.seconds() * (PARTS - part) as f64 / PARTS as f64;
            let features = (self.state).features(scale, windows, window.end - seconds, seconds);
            trials[index] = Some(PastForecast {
                estimate: self.horizons[index].estimate(&features),
                outcome: (window.total() - window.total_after_parts(part)) / seconds,
                features,
                seconds,
            });
        }
        self.state.update_with_parts(scale, window, part..PARTS);
        self.state.finish(scale, window);
        trials
    }

    fn learn(&mut self, trials: &PastForecasts) {
        // The level includes this window, which bounds the pull of a burst after a long silence.
        let level = self.state.level();
        let warm = self.windows >= WARM_UP_WINDOWS;
        self.squared_errors *= CORRECTION_DECAY;
        self.errors *= CORRECTION_DECAY;

        let mut updates = [Moments::default(); HORIZONS.len()];
        for ((horizon, trial), update) in self.horizons.iter_mut().zip(trials).zip(&mut updates) {
            let Some(trial) = trial.as_ref().filter(|trial| trial.estimate.rate > 0.0) else {
                continue;
            };
            let error = (trial.outcome - trial.estimate.rate).abs();
            let expected = trial
                .estimate
                .spread
                .max(if warm { 0.1 * error } else { error });
            if warm {
                self.squared_errors += (error / expected).min(MAX_ERROR_RATIO).powi(2);
                self.errors += 1.0;
                self.baseline.record_errors(
                    trial.outcome - trial.features.level,
                    error,
                    trial.seconds,
                );
            }
            // Midway between relative errors, which quiet spells would dominate, and absolute ones.
            let weight = (expected * level).recip();
            *update = Moments::of(&trial.features.rates, trial.outcome, weight);
            horizon.noise = RATE_DECAY * horizon.noise + expected / level;
            horizon.trials = RATE_DECAY * horizon.trials + 1.0;

            let spreads = trial.features.spreads(trial.estimate.rate);
            horizon
                .spread
                .accumulate(SPREAD_DECAY, &Moments::of(&spreads, error, weight));
            let samples = horizon.trials;
            horizon.spread.solve(|square| square / samples);
        }
        for (horizon, update) in self.horizons.iter_mut().zip(shared(&updates)) {
            horizon.rate.accumulate(RATE_DECAY, &update);
            if horizon.trials > 0.0 {
                let ridge = RATE_RIDGE * horizon.noise / horizon.trials;
                horizon.rate.solve(|_| ridge);
            }
        }
    }

    /// The prediction for the next `seconds`, as known at `now`.
    pub fn prediction(
        &self,
        scale: Scale,
        windows: &Windows,
        now: f64,
        seconds: f64,
    ) -> Prediction {
        let state = self.state.caught_up(scale, windows, now);
        let features = state.features(scale, windows, now, seconds);
        let (from, to) = NOVELTY_RANGE;
        let novelty = |ratio: f64| bounded((ratio - from) / (to - from), 0.0, 1.0);
        let (over_peak, under_trough) = state.beyond_extremes();
        let distribution = (self.windows >= MIN_WINDOWS).then(|| {
            let baseline = self
                .baseline
                .distribution(features.level, self.windows as f64 * scale.window());
            let mut distribution = self
                .distribution(scale, &features, seconds)
                .interpolate(baseline, self.baseline.weight());
            // Past errors cannot say how a lull ends if there has never been one.
            distribution.surge += novelty(under_trough) * features.level;
            distribution
        });
        Prediction {
            distribution,
            novelty: novelty(over_peak),
        }
    }

    fn distribution(&self, scale: Scale, features: &Features, seconds: f64) -> DemandDistribution {
        let sixtieth = scale.window() / PARTS as f64;
        // A prior of ten errors, a little larger than expected, keeps a short history cautious.
        let correction = (self.squared_errors + 16.0) / (self.errors + 10.0);
        // A horizon's rate, and its variance for each second of its length.
        let at = |index: usize| {
            let Estimate { rate, spread } = self.horizons[index].estimate(features);
            (
                rate,
                correction * spread * spread * HORIZONS[index] as f64 * sixtieth,
            )
        };
        let length = bounded(seconds / sixtieth, 1.0, PARTS as f64);
        let above = HORIZONS
            .partition_point(|&each| (each as f64) < length)
            .max(1);
        let (near, far) = (HORIZONS[above - 1] as f64, HORIZONS[above] as f64);
        let between = |a: f64, b: f64| a + (b - a) * (length - near) / (far - near);
        let (a, b) = (at(above - 1), at(above));
        let total = between(a.1, b.1);
        let variance = total * (1.0 - DemandDistribution::surge_variance(SURGE));
        // Over the shortest horizon an error is nearly all path noise. The rest is the rate's.
        let path_variance = at(0).1.min(0.9 * variance);
        DemandDistribution {
            rate: between(a.0, b.0),
            rate_variance: (variance - path_variance) / (length * sixtieth),
            path_variance,
            surge: SURGE * (total / (length * sixtieth)).sqrt(),
        }
    }
}

/// Each horizon's update with its neighbours' added, fading with distance.
fn shared(updates: &[Moments<RATES>; HORIZONS.len()]) -> [Moments<RATES>; HORIZONS.len()] {
    let mut shared = *updates;
    for index in (0..updates.len() - 1).rev() {
        let longer = shared[index + 1];
        shared[index].add(NEIGHBOUR_WEIGHT, &longer);
    }
    // The shortest horizon is too noisy to share with the others.
    let mut shorter = Moments::default();
    for (shared, update) in shared.iter_mut().zip(updates).skip(1) {
        shared.add(NEIGHBOUR_WEIGHT, &shorter);
        shorter.scale(NEIGHBOUR_WEIGHT);
        shorter.add(1.0, update);
    }
    shared
}
