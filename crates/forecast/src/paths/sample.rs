//! Draws each path's rate and its demand up to a horizon, in one step.

use super::distribution::PATHS_PER_SURGE;
use super::draw::{Gamma, Random};
use super::{DemandDistribution, Request};
use crate::scale::bounded;

/// The fractional parts of the golden ratio and of the roots of 2, 3 and 7. Their multiples fill
/// the unit cube far more evenly than random points do, and so does every prefix of them.
const STRIDES: [u64; 4] = [
    0x9e37_79b9_7f4a_7c15,
    0x6a09_e667_f3bc_c909,
    0xbb67_ae85_84ca_a73b,
    0xa54f_f53a_5f1d_36f1,
];

#[derive(Clone, Copy, Debug)]
pub(super) struct Path {
    pub rate: f64,
    /// The shape that the Gamma process gains each second.
    pub shape_rate: f64,
    /// The demand up to the horizon.
    pub end: f64,
}

pub(super) struct Sample {
    pub paths: Vec<Path>,
    pub random: Random,
    /// A random shift of the points, which makes each path exact in distribution.
    shift: [u64; 4],
}

/// Hands the surges to evenly spaced paths, one from each stratum of their distribution.
struct Surges {
    mean: f64,
    first: usize,
    strata: f64,
    offset: f64,
}

impl Surges {
    fn new(distribution: DemandDistribution, paths: usize, random: &mut Random) -> Self {
        let first = (random.bits() % PATHS_PER_SURGE as u64) as usize;
        Self {
            mean: distribution.surge,
            first,
            strata: paths.saturating_sub(first).div_ceil(PATHS_PER_SURGE) as f64,
            offset: 1.0 - random.uniform(),
        }
    }

    fn of(&self, path: usize) -> f64 {
        if path % PATHS_PER_SURGE != self.first {
            return 0.0;
        }
        // The largest come last, so that the few paths of the fan are not swamped by them.
        let above = self.strata - (path / PATHS_PER_SURGE + 1) as f64 + self.offset;
        self.mean * (self.strata / above).ln()
    }
}

impl Sample {
    pub fn new(distribution: DemandDistribution, request: &Request) -> Self {
        let mut random = Random::seeded(&[
            request.now,
            request.horizon,
            distribution.rate,
            distribution.rate_variance,
            distribution.path_variance,
        ]);
        let mut sample = Self {
            paths: Vec::with_capacity(request.paths),
            shift: std::array::from_fn(|_| random.bits()),
            random,
        };
        let rates = Gamma::new(distribution.rate * distribution.rate / distribution.rate_variance);
        let surges = Surges::new(distribution, request.paths, &mut sample.random);
        let precision = distribution.path_variance.recip();
        for index in 0..request.paths {
            let rate = distribution.rate
                * rates.stratified(sample.point(index, [0, 2]), &mut sample.random);
            let rate = rate + surges.of(index);
            sample.paths.push(Path {
                rate,
                shape_rate: bounded(rate * rate * precision, 0.0, 1e30),
                end: 0.0,
            });
        }
        for index in 0..request.paths {
            sample.paths[index].end = sample.demand(index, request.horizon);
        }
        sample
    }

    pub fn ends(&self) -> Vec<f64> {
        self.paths.iter().map(|path| path.end).collect()
    }

    /// A fresh draw of a path's demand within `seconds`, from the same point as its others.
    pub fn demand(&mut self, index: usize, seconds: f64) -> f64 {
        let path = self.paths[index];
        let point = self.point(index, [1, 3]);
        path.rate
            * seconds
            * Gamma::new(path.shape_rate * seconds).stratified(point, &mut self.random)
    }

    fn point(&self, index: usize, axes: [usize; 2]) -> [f64; 2] {
        axes.map(|axis| {
            let bits = self.shift[axis].wrapping_add(STRIDES[axis].wrapping_mul(index as u64));
            ((bits >> 12) as i64 as f64 + 0.5) / (1u64 << 52) as f64
        })
    }
}

/// The place, among `count` sorted values, of the quantile `level`.
pub(super) fn rank(level: f64, count: usize) -> usize {
    ((level * count as f64) as usize).min(count.saturating_sub(1))
}

/// Those quantiles of `values`, which it reorders. There must be at least one, and none negative.
pub(super) fn quantiles_of<const N: usize>(values: &mut [f64], levels: [f64; N]) -> [f64; N] {
    let places = levels.map(|level| rank(level, values.len()));
    let mut sorted = places;
    sorted.sort_unstable();
    select(values, 0, &sorted);
    places.map(|place| values[place])
}

/// Puts each of the sorted `places` in its sorted position, where `values` begins at `first`.
fn select(values: &mut [f64], first: usize, places: &[usize]) {
    let Some(&middle) = places.get(places.len().saturating_sub(1) / 2) else {
        return;
    };
    // The bits of non-negative floats sort as the floats do, and compare faster.
    let (below, _, above) =
        values.select_nth_unstable_by_key(middle - first, |each| each.to_bits());
    select(
        below,
        first,
        &places[..places.partition_point(|&place| place < middle)],
    );
    select(
        above,
        middle + 1,
        &places[places.partition_point(|&place| place <= middle)..],
    );
}
