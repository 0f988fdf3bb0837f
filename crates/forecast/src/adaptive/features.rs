//! The regression's inputs, computed in the same way for past windows and for the open one.

use std::ops::Range;

use crate::scale::{HOUR, Scale, bounded};
use crate::tracker::{FinishedWindow, PARTS, Windows};

pub(super) const RATES: usize = 7;

/// The weights before there is any evidence, in the order of [`Features::rates`].
pub(super) const PRIOR_WEIGHTS: [f64; RATES] = [0.1, 0.1, 0.1, 0.4, 0.1, 0.1, 0.1];

/// The time constants of the fast, medium, slow and long-run averages, in windows.
const SPANS: [f64; 4] = [0.025, 0.25, 1.0, 40.0];

/// The weight of the latest window in `FeatureState::endings`.
const ENDING_GAIN: f64 = 0.1;

const DAY: f64 = 24.0 * HOUR;

pub(super) struct Features {
    /// The four averages, this window so far, the same part of earlier windows, and the same
    /// hours of earlier days.
    pub rates: [f64; RATES],
    /// The long-run average.
    pub level: f64,
}

impl Features {
    /// The ways in which the error of `rate` may grow: with it, not at all, or with its root.
    pub fn spreads(&self, rate: f64) -> [f64; 3] {
        [rate, self.level, (rate * self.level).sqrt()]
    }
}

/// A moving average that is unbiased from its first value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Average {
    sum: f64,
    weight: f64,
}

impl Average {
    fn update(&mut self, gain: f64, value: f64) {
        self.sum += gain * (value - self.sum);
        self.weight += gain * (1.0 - self.weight);
        // A long silence would decay into subnormal numbers, which are a hundred times slower.
        if self.sum < 1e-60 {
            self.sum = 0.0;
        }
    }

    fn value(self) -> Option<f64> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }
}

/// A summary of the demand up to some time, from which the features are computed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct FeatureState {
    /// The end of the last window that was added.
    until: Option<f64>,
    averages: [Average; 4],
    /// The lowest and the highest that the fast average has been in a finished window.
    extremes: (f64, f64),
    /// The demand and the time so far in this window.
    amount: f64,
    seconds: f64,
    /// The usual demand in the last so many parts of a window.
    endings: [Average; PARTS + 1],
}

impl Default for FeatureState {
    fn default() -> Self {
        Self {
            until: None,
            averages: Default::default(),
            extremes: (f64::MAX, 0.0),
            amount: 0.0,
            seconds: 0.0,
            endings: [Average::default(); PARTS + 1],
        }
    }
}

fn gains(scale: Scale, seconds: f64) -> [f64; 4] {
    SPANS.map(|windows| -(-seconds / (windows * scale.window())).exp_m1())
}

impl FeatureState {
    pub fn level(&self) -> f64 {
        self.averages[3].value().unwrap_or(0.0)
    }

    /// How many times the fast average is above its highest, and below its lowest.
    pub fn beyond_extremes(&self) -> (f64, f64) {
        let fast = self.averages[0].value().unwrap_or(0.0);
        (fast / self.extremes.1, self.extremes.0 / fast)
    }

    /// Starts a window. A gap before it lowers the two fast averages, and leaves the others alone.
    pub fn begin(&mut self, scale: Scale, start: f64) {
        let gap = self.until.map_or(0.0, |until| (start - until).max(0.0));
        for (average, gain) in self.averages.iter_mut().zip(gains(scale, gap)).take(2) {
            average.update(gain, 0.0);
        }
        (self.amount, self.seconds) = (0.0, 0.0);
    }

    /// Adds parts that each last `seconds`, and returns the fast average's extremes.
    fn update(
        &mut self,
        scale: Scale,
        seconds: f64,
        amounts: impl Iterator<Item = f64>,
    ) -> (f64, f64) {
        let gains = gains(scale, seconds);
        let (mut lowest, mut highest) = self.extremes;
        for amount in amounts {
            for (average, gain) in self.averages.iter_mut().zip(gains) {
                average.update(gain, amount / seconds);
            }
            let fast = self.averages[0];
            (lowest, highest) = (lowest.min(fast.sum / fast.weight), highest.max(fast.sum));
            self.amount += amount;
            self.seconds += seconds;
        }
        (lowest, highest)
    }

    pub fn update_with_parts(
        &mut self,
        scale: Scale,
        window: &FinishedWindow,
        parts: Range<usize>,
    ) {
        let amount = |part| window.total_after_parts(part + 1) - window.total_after_parts(part);
        self.extremes = self.update(scale, window.seconds() / PARTS as f64, parts.map(amount));
    }

    pub fn finish(&mut self, scale: Scale, window: &FinishedWindow) {
        self.until = Some(window.end);
        for (parts, ending) in self.endings.iter_mut().enumerate() {
            let seconds = scale.window() * parts as f64 / PARTS as f64;
            if seconds <= 1.05 * window.seconds() {
                ending.update(
                    ENDING_GAIN,
                    window.total() - window.total_at(window.end - seconds),
                );
            }
        }
    }

    /// This state, updated with the windows that have finished since, and the open one.
    pub fn caught_up(&self, scale: Scale, windows: &Windows, now: f64) -> Self {
        let mut state = self.clone();
        let finished = windows.finished();
        let known = finished.partition_point(|each| Some(each.end) <= self.until);
        for window in finished.range(known..) {
            state.begin(scale, window.start);
            state.update_with_parts(scale, window, 0..PARTS);
            state.finish(scale, window);
        }
        state.begin(scale, windows.current().map_or(now, |open| open.start));
        if let Some(open) = windows.current() {
            let parts = open.parts(scale, now);
            state.update(scale, parts.seconds, parts.amounts.into_iter());
            state.update(
                scale,
                parts.last_seconds,
                std::iter::once(parts.last_amount),
            );
        }
        state
    }

    /// The features at `now` for the next `seconds`.
    pub fn features(&self, scale: Scale, windows: &Windows, now: f64, seconds: f64) -> Features {
        let [fast, medium, slow, level] = self.averages.map(|each| each.value().unwrap_or(0.0));
        // The whole-window horizon was trained at the starts of windows, which have no rate so far.
        let has_begun = self.seconds.min(scale.window() - seconds) >= scale.fast();
        let so_far = if has_begun {
            self.amount / self.seconds
        } else {
            medium
        };
        let usual = self.usual_ending(scale, seconds).unwrap_or(level);
        let daily = daily(scale, windows, now, seconds).unwrap_or(usual);
        Features {
            rates: [fast, medium, slow, level, so_far, usual, daily],
            level,
        }
    }

    /// The usual rate in the last `seconds` of a window.
    fn usual_ending(&self, scale: Scale, seconds: f64) -> Option<f64> {
        let parts = bounded(PARTS as f64 * seconds / scale.window(), 1.0, PARTS as f64);
        let below = (parts as usize).min(PARTS - 1);
        let (less, more) = (
            self.endings[below].value()?,
            self.endings[below + 1].value()?,
        );
        let amount = less + (parts - below as f64) * (more - less);
        Some(amount * PARTS as f64 / (parts * scale.window()))
    }
}

/// The rate in the same hours of up to seven earlier days, for a window shorter than a day.
fn daily(scale: Scale, windows: &Windows, now: f64, seconds: f64) -> Option<f64> {
    let seconds = bounded(seconds, scale.fast(), scale.window());
    let (amount, days) = (1..=7)
        .map(|days| now - f64::from(days) * DAY)
        .map_while(|from| windows.demand_between(from, from + seconds))
        .fold((0.0, 0.0), |(sum, days), amount| (sum + amount, days + 1.0));
    (days > 0.0 && scale.window() < DAY).then(|| amount / days / seconds)
}
