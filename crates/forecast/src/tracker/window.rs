//! One window of demand, while it is open and once it has finished.

use serde::{Deserialize, Serialize};

use crate::gamma::{self, Replay, Snapshot};
use crate::scale::{Scale, bounded};

/// A finished window keeps its running total at this many even times.
pub(crate) const PARTS: usize = 60;

/// Forgives the rounding in a time that should lie on a step's edge.
const EDGE: f64 = 1e-4;

/// The window that is being filled.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OpenWindow {
    /// When observation began, which may be after the window did.
    pub start: f64,
    pub end: f64,
    /// The demand in each step since `start`, up to the last that had any.
    steps: Vec<f64>,
}

/// What the models need of a past window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FinishedWindow {
    pub start: f64,
    pub end: f64,
    /// The running total at the end of each part. Empty for a window without demand.
    totals: Vec<f32>,
    /// Taken when the window finished, since the slopes need finer samples than are kept.
    pub replays: Vec<Replay>,
}

/// An open window's demand in equal parts, and then in one that may be shorter.
pub(crate) struct Parts {
    pub seconds: f64,
    pub amounts: Vec<f64>,
    pub last_seconds: f64,
    pub last_amount: f64,
}

impl OpenWindow {
    pub fn new(start: f64, end: f64) -> Self {
        Self {
            start,
            end,
            steps: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    pub fn total(&self) -> f64 {
        self.steps.iter().sum()
    }

    /// Spreads `amount` evenly from `from` to `to`, both moved into the window.
    pub fn add(&mut self, scale: Scale, from: f64, to: f64, amount: f64) {
        let position = |at: f64| (bounded(at, self.start, self.end) - self.start) / scale.step();
        let (from, to) = (position(from), position(to));
        let last = (to - EDGE) as usize;
        let first = ((from + EDGE) as usize).min(last);
        if self.steps.len() <= last {
            self.steps.resize(last + 1, 0.0);
        }
        let mut left = amount;
        for index in first..last {
            let share = amount * (index as f64 + 1.0 - from.max(index as f64)) / (to - from);
            self.steps[index] += share;
            left -= share;
        }
        self.steps[last] += left.max(0.0);
    }

    /// Removes up to `amount`, latest first.
    pub fn subtract(&mut self, mut amount: f64) {
        while let Some(step) = self.steps.last_mut() {
            if *step > amount {
                *step -= amount;
                return;
            }
            amount -= *step;
            self.steps.pop();
        }
    }

    /// The demand up to `now`, in parts about as long as a finished window's.
    pub fn parts(&self, scale: Scale, now: f64) -> Parts {
        let steps = (scale.window() / PARTS as f64 / scale.step())
            .round()
            .max(1.0) as usize;
        let seconds = steps as f64 * scale.step();
        let elapsed = bounded(now, self.start, self.end) - self.start;
        let whole = (elapsed / seconds - EDGE) as usize;
        let from = |part: usize| self.steps.iter().skip(part * steps);
        Parts {
            seconds,
            amounts: (0..whole)
                .map(|part| from(part).take(steps).sum())
                .collect(),
            last_seconds: (elapsed - whole as f64 * seconds).max(EDGE * seconds),
            last_amount: from(whole).sum(),
        }
    }

    /// The demand since `now` less the recency, at each step's edge and at `now`.
    pub fn recent(&self, scale: Scale, now: f64) -> Vec<Snapshot> {
        let now = bounded(now, self.start, self.end);
        let first = (((now - scale.recency() - self.start) / scale.step()) - EDGE).ceil();
        self.snapshots(scale, first as usize, now)
    }

    /// The demand since the edge `first`, at each later edge and at `until`.
    fn snapshots(&self, scale: Scale, first: usize, until: f64) -> Vec<Snapshot> {
        let edges = ((until - self.start) / scale.step() - EDGE).ceil() as usize;
        let mut used = 0.0;
        (first..=edges)
            .map(|edge| {
                let at = (self.start + edge as f64 * scale.step()).min(until);
                let snapshot = Snapshot { at, used };
                used += self.steps.get(edge).unwrap_or(&0.0);
                snapshot
            })
            .collect()
    }

    pub fn finish(&self, scale: Scale) -> FinishedWindow {
        let (start, end) = (self.start, self.end);
        let mut finished = FinishedWindow {
            start,
            end,
            totals: Vec::new(),
            replays: Vec::new(),
        };
        if !self.is_empty() {
            let snapshots = self.snapshots(scale, 0, end);
            let part_end = |part| start + (end - start) * part as f64 / PARTS as f64;
            finished.totals = (1..=PARTS)
                .map(|part| gamma::interpolate(&snapshots, part_end(part)) as f32)
                .collect();
            finished.replays = gamma::replays(scale, &snapshots, end);
        }
        finished
    }
}

impl FinishedWindow {
    pub fn seconds(&self) -> f64 {
        self.end - self.start
    }

    pub fn total_after_parts(&self, parts: usize) -> f64 {
        let total = parts.checked_sub(1).and_then(|last| self.totals.get(last));
        total.map_or(0.0, |&total| f64::from(total))
    }

    /// The running total at any time, linear within a part.
    pub fn total_at(&self, at: f64) -> f64 {
        let parts = PARTS as f64 * bounded((at - self.start) / self.seconds(), 0.0, 1.0);
        let whole = (parts as usize).min(PARTS - 1);
        let (before, after) = (
            self.total_after_parts(whole),
            self.total_after_parts(whole + 1),
        );
        before + (parts - whole as f64) * (after - before)
    }

    pub fn total(&self) -> f64 {
        self.total_after_parts(PARTS)
    }
}
