//! Finds when the paths pass a level, without stepping through them.
//!
//! Given a Gamma process at two times, its value between them is a Beta draw. Splitting the
//! interval that holds the crossing therefore finds the crossing's step with the same distribution
//! as a walk through every step. Only a few ranks are ever reported, so the paths are split together,
//! as in quickselect, and a side that holds no wanted rank is dropped.

use super::Request;
use super::draw::{Gamma, Random};
use super::sample::{Path, Sample};
use crate::scale::bounded;

/// Past the reset, a crossing is placed to within this share of its time.
const PRECISION_PAST_RESET: f64 = 0.05;

/// A path, and its demand at both ends of the interval that is being searched.
#[derive(Clone, Copy)]
struct Bracket {
    rate: f64,
    shape_rate: f64,
    low: f64,
    high: f64,
}

impl Bracket {
    /// How far through the interval a straight line passes `level`.
    fn share(&self, level: f64) -> f64 {
        (level - self.low) / (self.high - self.low)
    }
}

struct Search<'a> {
    level: f64,
    request: &'a Request<'a>,
    random: &'a mut Random,
    /// The wanted ranks, and the times found for them.
    ranks: &'a [usize],
    times: Vec<Option<f64>>,
}

/// For each of `ranks`, the time at which the path of that rank passes `level`, earliest first.
///
/// The paths run on past the reset when a rank calls for it.
pub(super) fn times(
    sample: &mut Sample,
    request: &Request,
    level: f64,
    ranks: &[usize],
) -> Vec<Option<f64>> {
    if level <= 0.0 || ranks.is_empty() {
        return vec![Some(0.0); ranks.len()];
    }
    let bracket = |path: &Path| Bracket {
        rate: path.rate,
        shape_rate: path.shape_rate,
        low: 0.0,
        high: path.end,
    };
    let mut brackets: Vec<_> = sample.paths.iter().map(bracket).collect();
    let mut search = Search {
        level,
        request,
        random: &mut sample.random,
        ranks,
        times: vec![None; ranks.len()],
    };
    let (mut from, mut to, mut passed) = (0.0, request.horizon, 0);
    loop {
        let rest = &mut brackets[passed..];
        let count = partition(rest, |bracket| bracket.high >= level);
        search.narrow(&mut rest[..count], passed, from, to);
        passed += count;
        let rest = &mut brackets[passed..];
        if to >= request.never || !search.wants(passed, rest.len()) {
            return search.times;
        }
        (from, to) = (to, search.extend(rest, passed, to));
    }
}

impl Search<'_> {
    fn wants(&self, first: usize, count: usize) -> bool {
        (self.ranks.iter()).any(|rank| (first..first + count).contains(rank))
    }

    /// Runs the paths on from `from`, to about when the last wanted rank should have passed.
    fn extend(&mut self, brackets: &mut [Bracket], first: usize, from: f64) -> f64 {
        let mut waits: Vec<u64> = (brackets.iter())
            .map(|each| ((self.level - each.high) / each.rate).to_bits())
            .collect();
        let last = self.ranks.iter().max().map_or(0, |rank| rank - first);
        let (_, wait, _) = waits.select_nth_unstable(last.min(brackets.len() - 1));
        let seconds = (1.5 * f64::from_bits(*wait))
            .max(from)
            .max(self.request.step);
        let to = (from + seconds).min(self.request.never);
        for each in brackets {
            let noise = Gamma::new(each.shape_rate * (to - from)).relative(self.random);
            each.low = each.high;
            each.high += each.rate * (to - from) * noise;
        }
        to
    }

    /// Places the wanted ranks among paths that all cross between `from` and `to`.
    fn narrow(&mut self, brackets: &mut [Bracket], first: usize, from: f64, to: f64) {
        if !self.wants(first, brackets.len()) {
            return;
        }
        let Some(middle) = self.middle(brackets, from, to) else {
            return self.interpolate(brackets, first, from, to);
        };
        for each in brackets.iter_mut() {
            let shapes = [middle - from, to - middle].map(|seconds| each.shape_rate * seconds);
            let value = each.low + (each.high - each.low) * self.random.beta(shapes[0], shapes[1]);
            // The sign marks the paths that cross in the first part until they are sorted out.
            if value >= self.level {
                each.high = -value;
            } else {
                each.low = value;
            }
        }
        let count = partition(brackets, |each| each.high < 0.0);
        let (early, late) = brackets.split_at_mut(count);
        early.iter_mut().for_each(|each| each.high = -each.high);
        self.narrow(early, first, from, middle);
        self.narrow(late, first + count, middle, to);
    }

    /// A step's edge near the mean crossing, unless the interval is narrow enough already.
    fn middle(&self, brackets: &[Bracket], from: f64, to: f64) -> Option<f64> {
        let step = self.request.step;
        let steps = ((to - from) / step - 1e-6).ceil();
        let past_reset = from >= self.request.horizon;
        if steps <= 1.0 || (past_reset && to - from <= PRECISION_PAST_RESET * from) {
            return None;
        }
        let some = &brackets[..brackets.len().min(16)];
        let share = some.iter().map(|each| each.share(self.level)).sum::<f64>() / some.len() as f64;
        let edge = (bounded(share, 0.02, 0.98) * steps).round();
        Some(from + step * bounded(edge, 1.0, steps - 1.0)).filter(|&at| from < at && at < to)
    }

    fn interpolate(&mut self, brackets: &[Bracket], first: usize, from: f64, to: f64) {
        let mut shares: Vec<_> = brackets.iter().map(|each| each.share(self.level)).collect();
        for (rank, time) in self.ranks.iter().zip(&mut self.times) {
            if (first..first + shares.len()).contains(rank) {
                let (_, share, _) = shares.select_nth_unstable_by(rank - first, f64::total_cmp);
                *time = Some(bounded(from + (to - from) * *share, from, to));
            }
        }
    }
}

/// Moves the brackets that pass `test` to the front, and counts them.
fn partition(brackets: &mut [Bracket], test: impl Fn(&Bracket) -> bool) -> usize {
    let mut count = 0;
    for index in 0..brackets.len() {
        // Swapping every time costs less than a branch that cannot be predicted.
        let passes = test(&brackets[index]);
        brackets.swap(count, index);
        count += usize::from(passes);
    }
    count
}
