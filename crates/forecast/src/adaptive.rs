//! The `adaptive` model: a learned blend of rates, with a spread learned from its own errors.
//!
//! The fit walks through the finished windows in order. At each of a few horizons it forecasts
//! from what came before, and only then learns the outcome. The errors that set the spread are
//! therefore those of real forecasts, and not the flattering residuals of a fit.

mod blend;
mod signals;
mod steady;

use crate::paths::Law;
use crate::scale::{Scale, bounded};
use crate::tracker::{Finished, PARTS, Windows};
use blend::{Blend, Moments};
use signals::{Memory, RATES, Signals};
use steady::Steady;

/// With fewer finished windows than this, `gamma` runs instead.
pub(crate) const LEAST_WINDOWS: usize = 8;

/// The horizons that each have blends of their own, in sixtieths of a window.
const HORIZONS: [usize; 11] = [1, 6, 12, 18, 24, 30, 36, 42, 48, 54, 60];

/// What a horizon learns from the next one's outcomes, relative to its own.
const NEIGHBOUR_WEIGHT: f64 = 0.7;

/// What is kept, as each window ends, of the evidence on the rate, the spread and its correction.
const RATE_MEMORY: f64 = 0.98;
const SPREAD_MEMORY: f64 = 0.96;
const CORRECTION_MEMORY: f64 = 0.93;

/// Leaving the usual weights by 0.25 costs a blend as much as one ordinary error does.
const RATE_STIFFNESS: f64 = 16.0;

/// The first forecasts have no spread to speak of, so they do not count toward its correction.
const WARM_UP_WINDOWS: usize = 4;

/// An error counts toward the correction as at most this many times the expected error.
const WORST_ERROR: f64 = 4.0;

/// The surge's mean, in standard deviations. Real errors have a heavier tail than a Gamma's.
const SURGE: f64 = 1.5;

/// Demand is unlike the past from the first multiple of its extremes, and wholly by the second.
const UNLIKE_THE_PAST: (f64, f64) = (1.2, 2.0);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Adaptive {
    memory: Memory,
    horizons: [Horizon; HORIZONS.len()],
    /// Squared errors in units of the expected error, and how many there are, both decayed.
    squared_errors: f64,
    errors: f64,
    steady: Steady,
    windows: usize,
}

/// What has been learned about forecasts of one length.
#[derive(Clone, Debug, PartialEq)]
struct Horizon {
    /// Predicts the mean rate until the reset.
    rate: Blend<RATES>,
    /// Predicts the absolute error of that rate.
    spread: Blend<3>,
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
struct Trial {
    signals: Signals,
    estimate: Estimate,
    outcome: f64,
    seconds: f64,
}

type Trials = [Option<Trial>; HORIZONS.len()];

/// What the model makes of the present.
pub(crate) struct Outlook {
    /// Absent while history is short.
    pub law: Option<Law>,
    /// From 0 to 1, how far demand is above anything that the model has learned from.
    pub novelty: f64,
}

impl Horizon {
    fn new() -> Self {
        Self {
            rate: Blend::new(signals::USUAL_WEIGHTS),
            spread: Blend::new([0.0; 3]),
            noise: 0.0,
            trials: 0.0,
        }
    }

    fn estimate(&self, signals: &Signals) -> Estimate {
        // Silence is not safety.
        let rate = self.rate.predict(&signals.rates).max(0.01 * signals.level);
        let spread = self.spread.predict(&signals.spreads(rate));
        Estimate {
            rate,
            spread: spread.max(1e-4 * rate),
        }
    }
}

impl Adaptive {
    pub fn fit(scale: Scale, windows: &Windows) -> Self {
        let mut model = Self {
            memory: Memory::default(),
            horizons: std::array::from_fn(|_| Horizon::new()),
            squared_errors: 0.0,
            errors: 0.0,
            steady: Steady::default(),
            windows: 0,
        };
        for window in windows.finished() {
            let trials = model.try_on(scale, windows, window);
            model.steady.watch(window, model.memory.level());
            model.learn(&trials);
            model.windows += usize::from(model.memory.level() > 0.0);
        }
        model
    }

    /// Forecasts `window` at each horizon that it was watched for, and remembers it.
    fn try_on(&mut self, scale: Scale, windows: &Windows, window: &Finished) -> Trials {
        let mut trials = [const { None }; HORIZONS.len()];
        let mut part = 0;
        self.memory.begin(scale, window.start);
        for (index, &sixtieths) in HORIZONS.iter().enumerate().rev() {
            let parts_left = (sixtieths as f64 * scale.window() / window.seconds()).round();
            if parts_left > 1.05 * PARTS as f64 || self.windows == 0 {
                continue;
            }
            let next = PARTS.saturating_sub(parts_left.max(1.0) as usize);
            self.memory.follow_parts(scale, window, part..next);
            part = next;
            let seconds = window.seconds() * (PARTS - part) as f64 / PARTS as f64;
            let signals = (self.memory).signals(scale, windows, window.end - seconds, seconds);
            trials[index] = Some(Trial {
                estimate: self.horizons[index].estimate(&signals),
                outcome: (window.total() - window.total_after_parts(part)) / seconds,
                signals,
                seconds,
            });
        }
        self.memory.follow_parts(scale, window, part..PARTS);
        self.memory.finish(scale, window);
        trials
    }

    fn learn(&mut self, trials: &Trials) {
        // The level includes this window, which bounds the pull of a burst after a long silence.
        let level = self.memory.level();
        let warm = self.windows >= WARM_UP_WINDOWS;
        self.squared_errors *= CORRECTION_MEMORY;
        self.errors *= CORRECTION_MEMORY;

        let mut lessons = [Moments::default(); HORIZONS.len()];
        for ((horizon, trial), lesson) in self.horizons.iter_mut().zip(trials).zip(&mut lessons) {
            let Some(trial) = trial.as_ref().filter(|trial| trial.estimate.rate > 0.0) else {
                continue;
            };
            let error = (trial.outcome - trial.estimate.rate).abs();
            let expected = trial
                .estimate
                .spread
                .max(if warm { 0.1 * error } else { error });
            if warm {
                self.squared_errors += (error / expected).min(WORST_ERROR).powi(2);
                self.errors += 1.0;
                self.steady
                    .judge(trial.outcome - trial.signals.level, error, trial.seconds);
            }
            // Midway between relative errors, where quiet spells would rule, and absolute ones.
            let weight = (expected * level).recip();
            *lesson = Moments::of(&trial.signals.rates, trial.outcome, weight);
            horizon.noise = RATE_MEMORY * horizon.noise + expected / level;
            horizon.trials = RATE_MEMORY * horizon.trials + 1.0;

            let spreads = trial.signals.spreads(trial.estimate.rate);
            horizon
                .spread
                .absorb(SPREAD_MEMORY, &Moments::of(&spreads, error, weight));
            let samples = horizon.trials;
            horizon.spread.solve(|square| square / samples);
        }
        for (horizon, lesson) in self.horizons.iter_mut().zip(shared(&lessons)) {
            horizon.rate.absorb(RATE_MEMORY, &lesson);
            if horizon.trials > 0.0 {
                let stiffness = RATE_STIFFNESS * horizon.noise / horizon.trials;
                horizon.rate.solve(|_| stiffness);
            }
        }
    }

    /// The outlook for the next `seconds`, as known at `now`.
    pub fn outlook(&self, scale: Scale, windows: &Windows, now: f64, seconds: f64) -> Outlook {
        let memory = self.memory.caught_up(scale, windows, now);
        let signals = memory.signals(scale, windows, now, seconds);
        let (from, to) = UNLIKE_THE_PAST;
        let novelty = |ratio: f64| bounded((ratio - from) / (to - from), 0.0, 1.0);
        let (over_peak, under_trough) = memory.beyond_extremes();
        let law = (self.windows >= LEAST_WINDOWS).then(|| {
            let steady = self
                .steady
                .law(signals.level, self.windows as f64 * scale.window());
            let mut law = self
                .law(scale, &signals, seconds)
                .toward(steady, self.steady.weight());
            // Past errors cannot say how a lull ends if there has never been one.
            law.surge += novelty(under_trough) * signals.level;
            law
        });
        Outlook {
            law,
            novelty: novelty(over_peak),
        }
    }

    fn law(&self, scale: Scale, signals: &Signals, seconds: f64) -> Law {
        let sixtieth = scale.window() / PARTS as f64;
        // Ten imagined errors, a little worse than normal ones, keep a short history cautious.
        let correction = (self.squared_errors + 16.0) / (self.errors + 10.0);
        // A horizon's rate, and its variance for each second of its length.
        let at = |index: usize| {
            let Estimate { rate, spread } = self.horizons[index].estimate(signals);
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
        let variance = total * (1.0 - Law::surge_variance(SURGE));
        // Over the shortest horizon an error is nearly all path noise. The rest is the rate's.
        let path_variance = at(0).1.min(0.9 * variance);
        Law {
            rate: between(a.0, b.0),
            rate_variance: (variance - path_variance) / (length * sixtieth),
            path_variance,
            surge: SURGE * (total / (length * sixtieth)).sqrt(),
        }
    }
}

/// Each horizon's lesson with its neighbours' added, fading with distance.
fn shared(lessons: &[Moments<RATES>; HORIZONS.len()]) -> [Moments<RATES>; HORIZONS.len()] {
    let mut shared = *lessons;
    for index in (0..lessons.len() - 1).rev() {
        let longer = shared[index + 1];
        shared[index].add(NEIGHBOUR_WEIGHT, &longer);
    }
    // The shortest horizon is too noisy to teach the others.
    let mut shorter = Moments::default();
    for (shared, lesson) in shared.iter_mut().zip(lessons).skip(1) {
        shared.add(NEIGHBOUR_WEIGHT, &shorter);
        shorter.scale(NEIGHBOUR_WEIGHT);
        shorter.add(1.0, lesson);
    }
    shared
}
