//! Reads a forecast off the paths, for a limit that comes back all at once.

use super::sample::{Sample, quantiles_of, rank};
use super::{DemandDistribution, Outcome, Request, crossing};
use crate::{Band, Eta, TimeToExhaustion};

/// The fan is for drawing, so it takes only this share of the paths.
const FAN_SHARE: usize = 8;

/// Everything, with the paths run on past the reset for the time to exhaustion.
pub(crate) fn fixed(distribution: DemandDistribution, request: &Request) -> Outcome {
    read(distribution, request, &[0.5, 0.1, 0.01])
}

/// Everything but the time to exhaustion.
pub(crate) fn until_reset(distribution: DemandDistribution, request: &Request) -> Outcome {
    read(distribution, request, &[])
}

fn read(distribution: DemandDistribution, request: &Request, tte_levels: &[f64]) -> Outcome {
    let mut sample = Sample::new(distribution, request);
    let mut ends = sample.ends();
    let (end, need) = band_and_quantile(&mut ends, request.horizon, request.need_quantile);

    // The time to exhaustion and the ETA of the whole limit share a search, so that they agree.
    let exhausted = reached(&sample, request.remaining);
    let mut ranks: Vec<_> = tte_levels
        .iter()
        .map(|&level| rank(level, request.paths))
        .collect();
    if request.thresholds.contains(&1.0) {
        ranks.extend(eta_ranks(exhausted, request.paths));
    }
    let times = crossing::times(&mut sample, request, request.remaining, &ranks);
    let (tte, eta_times) = times.split_at(tte_levels.len());
    let tte = |index: usize| tte.get(index).copied().flatten();
    let etas = (request.gaps())
        .map(|(threshold, gap)| {
            if threshold == 1.0 {
                eta_from_times(threshold, exhausted, request.paths, eta_times)
            } else {
                eta(&mut sample, request, threshold, gap)
            }
        })
        .collect();
    Outcome {
        tte: TimeToExhaustion {
            p50: tte(0),
            p90: tte(1),
            p99: tte(2),
        },
        risk: exhausted as f64 / request.paths as f64,
        need,
        end,
        fan: fan(&mut sample, request, end),
        etas,
    }
}

/// Quantiles of the demand before the reset.
pub(crate) fn quantiles(
    distribution: DemandDistribution,
    request: &Request,
    levels: impl Iterator<Item = f64>,
) -> Vec<f64> {
    let mut ends = Sample::new(distribution, request).ends();
    ends.sort_unstable_by_key(|end| end.to_bits());
    levels.map(|level| ends[rank(level, ends.len())]).collect()
}

/// The band of `demands` and their quantile `level`.
fn band_and_quantile(demands: &mut [f64], seconds: f64, level: f64) -> (Band, f64) {
    let [lower, median, upper, quantile] = quantiles_of(demands, [0.1, 0.5, 0.9, level]);
    (
        Band {
            seconds,
            lower,
            median,
            upper,
        },
        quantile,
    )
}

/// How many paths use `gap` before the reset.
fn reached(sample: &Sample, gap: f64) -> usize {
    sample.paths.iter().filter(|path| path.end >= gap).count()
}

fn eta(sample: &mut Sample, request: &Request, threshold: f64, gap: f64) -> Eta {
    let reached = reached(sample, gap);
    let times = crossing::times(sample, request, gap, &eta_ranks(reached, request.paths));
    eta_from_times(threshold, reached, request.paths, &times)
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

fn eta_from_times(threshold: f64, reached: usize, paths: usize, times: &[Option<f64>]) -> Eta {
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
            band_and_quantile(&mut demands, seconds, 0.5).0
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
