//! Draws each path's rate and its demand up to a horizon, in one step.

use super::draw::{Gamma, Random};
use super::{Law, Request};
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

impl Sample {
    pub fn new(law: Law, request: &Request) -> Self {
        let mut random = Random::seeded(&[
            request.now,
            request.horizon,
            request.remaining,
            law.rate,
            law.rate_variance,
            law.path_variance,
        ]);
        let mut sample = Self {
            paths: Vec::with_capacity(request.paths),
            shift: std::array::from_fn(|_| random.bits()),
            random,
        };
        let rates = Gamma::new(law.rate * law.rate / law.rate_variance);
        let precision = law.path_variance.recip();
        for index in 0..request.paths {
            let rate = law.rate * rates.steered(sample.point(index, [0, 2]), &mut sample.random);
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

    /// A fresh draw of a path's demand within `seconds`, from the same point as its others.
    pub fn demand(&mut self, index: usize, seconds: f64) -> f64 {
        let path = self.paths[index];
        let point = self.point(index, [1, 3]);
        path.rate * seconds * Gamma::new(path.shape_rate * seconds).steered(point, &mut self.random)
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

/// The quantile `level` of `values`, which it reorders. There must be at least one.
pub(super) fn quantile(values: &mut [f64], level: f64) -> f64 {
    // The bits of non-negative floats sort as the floats do, and compare faster.
    let place = rank(level, values.len());
    *values
        .select_nth_unstable_by_key(place, |value| value.to_bits())
        .1
}
