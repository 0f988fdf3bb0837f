//! Reads a forecast off the paths, for a limit that refills steadily.
//!
//! The level rises as well as falls, so a crossing cannot be found by bisection. Each path is
//! walked through a few parts of the window instead.

use super::draw::{Gamma, Random};
use super::sample::{Path, Sample, quantiles_of};
use super::{DemandDistribution, Outcome, Request};
use crate::{Band, TimeToExhaustion};

const PARTS: usize = 4;

pub(crate) fn refilling(
    distribution: DemandDistribution,
    request: &Request,
    refill: f64,
) -> Outcome {
    let mut sample = Sample::new(distribution, request);
    let (mut times, mut drains): (Vec<_>, Vec<_>) = (sample.paths.iter())
        .map(|path| walk(path, request, refill, &mut sample.random))
        .unzip();
    let exhausted = times.iter().filter(|&&at| at <= request.horizon).count();
    let [p50, p90, p99] = quantiles_of(&mut times, [0.5, 0.1, 0.01])
        .map(|at| Some(at).filter(|&at| at <= request.never));
    let [need] = quantiles_of(&mut drains, [request.need_quantile]);
    Outcome {
        tte: TimeToExhaustion { p50, p90, p99 },
        risk: exhausted as f64 / request.paths as f64,
        need,
        end: Band::default(),
        fan: Vec::new(),
        etas: Vec::new(),
    }
}

/// A path's time to exhaustion, which may be infinite, and its deepest drain.
fn walk(path: &Path, request: &Request, refill: f64, random: &mut Random) -> (f64, f64) {
    let seconds = request.horizon / PARTS as f64;
    let shape = (path.shape_rate * seconds).max(1e-9);
    // Spreading a part's demand evenly would hide the bursts that empty a bucket. This is about
    // the share of a Gamma process that comes in its largest jump.
    let burst = shape.ln_1p() / shape;
    let mut bucket = Bucket::new(request);
    for share in shares(shape, random) {
        let demand = path.end * share;
        let steady = demand * (1.0 - burst) - refill * seconds;
        let before = random.uniform();
        bucket.drain(steady * before, seconds * before);
        bucket.drain(demand * burst, 0.0);
        bucket.drain(steady * (1.0 - before), seconds * (1.0 - before));
    }
    let net = path.rate - refill;
    if net > 0.0 {
        let later = request.horizon + bucket.level.max(0.0) / net;
        bucket.empty_at = bucket.empty_at.min(later);
    }
    (bucket.empty_at, bucket.deepest)
}

/// How a Gamma process divides its total among equal parts, each of this shape.
fn shares(shape: f64, random: &mut Random) -> [f64; PARTS] {
    let gamma = Gamma::new(shape);
    let parts: [_; PARTS] = std::array::from_fn(|_| gamma.parts(random));
    let least = parts.iter().fold(f64::MAX, |least, part| part.1.min(least));
    let sizes = parts.map(|(body, shrink)| {
        if shrink == least {
            body
        } else {
            body * (least - shrink).exp()
        }
    });
    let scale = sizes.iter().sum::<f64>().recip();
    sizes.map(|size| size * scale)
}

struct Bucket {
    capacity: f64,
    level: f64,
    elapsed: f64,
    empty_at: f64,
    /// The net drain since the last peak, and the greatest that it has been.
    drained: f64,
    deepest: f64,
}

impl Bucket {
    fn new(request: &Request) -> Self {
        Self {
            capacity: request.limit.max(request.remaining),
            level: request.remaining,
            elapsed: 0.0,
            empty_at: if request.remaining > 0.0 {
                f64::INFINITY
            } else {
                0.0
            },
            drained: 0.0,
            deepest: 0.0,
        }
    }

    /// Takes `net`, which may be negative, evenly over `seconds`.
    fn drain(&mut self, net: f64, seconds: f64) {
        if net >= self.level && self.empty_at.is_infinite() {
            self.empty_at = self.elapsed + seconds * self.level / net;
        }
        self.level = (self.level - net).min(self.capacity);
        self.elapsed += seconds;
        self.drained = (self.drained + net).max(0.0);
        self.deepest = self.deepest.max(self.drained);
    }
}
