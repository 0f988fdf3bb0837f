//! Reads a forecast off the paths, for a limit that comes back all at once.

use super::sample::{Sample, quantile, rank};
use super::{Law, Outcome, Request, crossing};
use crate::{Band, Eta, TimeToExhaustion};

/// The fan is for drawing, so it takes only this share of the paths.
const FAN_SHARE: usize = 8;

pub(crate) fn fixed(law: Law, request: &Request) -> Outcome {
    let mut sample = Sample::new(law, request);
    let mut ends: Vec<_> = sample.paths.iter().map(|path| path.end).collect();
    let end = band(&mut ends, request.horizon);

    // The time to exhaustion and the ETA of the whole limit share a search, so that they agree.
    let exhausted = reached(&sample, request.remaining);
    let mut ranks = [0.5, 0.1, 0.01]
        .map(|level| rank(level, request.paths))
        .to_vec();
    if request.thresholds.contains(&1.0) {
        ranks.extend(eta_ranks(exhausted, request.paths));
    }
    let times = crossing::times(&mut sample, request, request.remaining, &ranks);
    let etas = (request.gaps())
        .map(|(threshold, gap)| {
            if threshold == 1.0 {
                word_eta(threshold, exhausted, request.paths, &times[3..])
            } else {
                eta(&mut sample, request, threshold, gap)
            }
        })
        .collect();
    Outcome {
        tte: TimeToExhaustion {
            p50: times[0],
            p90: times[1],
            p99: times[2],
        },
        risk: exhausted as f64 / request.paths as f64,
        need: quantile(&mut ends, request.need_quantile),
        end,
        fan: fan(&mut sample, request, end),
        etas,
    }
}

fn band(demands: &mut [f64], seconds: f64) -> Band {
    Band {
        seconds,
        lower: quantile(demands, 0.1),
        median: quantile(demands, 0.5),
        upper: quantile(demands, 0.9),
    }
}

/// How many paths use `gap` before the reset.
fn reached(sample: &Sample, gap: f64) -> usize {
    sample.paths.iter().filter(|path| path.end >= gap).count()
}

fn eta(sample: &mut Sample, request: &Request, threshold: f64, gap: f64) -> Eta {
    let reached = reached(sample, gap);
    let times = crossing::times(sample, request, gap, &eta_ranks(reached, request.paths));
    word_eta(threshold, reached, request.paths, &times)
}

/// The ranks of the median, the lower and the upper time, as far as each is reported.
fn eta_ranks(reached: usize, paths: usize) -> Vec<usize> {
    let ranks = [rank(0.5, paths), rank(0.1, reached), rank(0.9, reached)];
    match paths - reached {
        never if never * 2 >= paths => Vec::new(),
        never if never * 10 >= paths => ranks[..2].to_vec(),
        _ => ranks.to_vec(),
    }
}

fn word_eta(threshold: f64, reached: usize, paths: usize, times: &[Option<f64>]) -> Eta {
    let time = |index: usize| times.get(index).copied().flatten();
    Eta {
        threshold,
        p_never: (paths - reached) as f64 / paths as f64,
        median_seconds: time(0),
        lower_seconds: time(1),
        upper_seconds: time(2),
    }
}

/// Bands from a few paths, stretched to meet the band that all of them gave at the reset.
fn fan(sample: &mut Sample, request: &Request, end: Band) -> Vec<Band> {
    let mut demands = vec![0.0; request.paths.div_ceil(FAN_SHARE)];
    let mut fan: Vec<_> = (request.fan_times())
        .map(|seconds| {
            for (index, demand) in demands.iter_mut().enumerate() {
                *demand = sample.demand(index, seconds);
            }
            band(&mut demands, seconds)
        })
        .collect();
    let Some(rough) = fan.pop() else {
        return fan;
    };
    let stretch = |value: f64, rough: f64, exact: f64| (value / rough * exact).max(0.0);
    let mut next = end;
    for band in fan.iter_mut().rev() {
        band.upper = stretch(band.upper, rough.upper, end.upper).min(next.upper);
        band.median =
            stretch(band.median, rough.median, end.median).min(next.median.min(band.upper));
        band.lower = stretch(band.lower, rough.lower, end.lower).min(next.lower.min(band.median));
        next = *band;
    }
    fan.push(end);
    fan
}
