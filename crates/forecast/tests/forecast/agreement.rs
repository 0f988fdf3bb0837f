//! The bridged paths have the same distribution as the specification's loop.

use crate::reference::{Scenario, WEEKLY, WORKED_EXAMPLE};

/// Steps have shapes near 0.0001 here, where a plain ratio of Gamma draws is 0/0.
const BURSTY: Scenario = Scenario {
    rate: 0.1,
    rate_variance: 1e-4,
    path_variance: 8.0,
    ..WORKED_EXAMPLE
};

const SMOOTH: Scenario = Scenario {
    rate: 0.3,
    rate_variance: 1e-5,
    path_variance: 1e-4,
    ..WORKED_EXAMPLE
};

const PATHS: usize = 40_000;

/// Asserts that `value` cuts the loop's sorted `sample` at `level`, to within sampling error.
#[track_caller]
fn assert_cuts(sample: &[f64], value: f64, level: f64) {
    let count = sample.len() as f64;
    let below = sample.partition_point(|&each| each < value - 1e-12) as f64 / count;
    let up_to = sample.partition_point(|&each| each <= value + 1e-12) as f64 / count;
    let error = 4.0 * (level * (1.0 - level) * (1.0 / count + 1.0 / PATHS as f64)).sqrt() + 1e-3;
    assert!(
        (below - error..=up_to + error).contains(&level),
        "{value} is at {below}, not {level}"
    );
}

#[test]
fn projections_and_etas_agree() {
    let mut etas = 0;
    for (scenario, paths, thresholds) in [
        (WORKED_EXAMPLE, 20_000, [0.301, 0.35, 0.4, 1.0]),
        (SMOOTH, 20_000, [0.31, 0.8, 1.0, 1.195]),
        (BURSTY, 20_000, [0.300_001, 0.31, 0.5, 1.0]),
        (WEEKLY, 3000, [0.41, 0.6, 0.9, 1.0]),
    ] {
        for threshold in thresholds {
            let walked = scenario.walk(threshold, paths, 1);
            let report = scenario.readings(threshold, 0.0).forecast(PATHS).unwrap();
            let (projection, eta) = (report.projection.unwrap(), report.etas[0]);
            assert_cuts(&walked.ends, projection.lower, 0.1);
            assert_cuts(&walked.ends, projection.upper, 0.9);

            let reached = 1.0 - eta.p_never;
            assert_cuts(&walked.crossings, scenario.hours_left * 3600.0, reached);
            for (seconds, level) in [
                (eta.median_seconds, 0.5),
                (eta.lower_seconds, 0.1 * reached),
                (eta.upper_seconds, 0.9 * reached),
            ] {
                etas += seconds
                    .inspect(|&seconds| assert_cuts(&walked.crossings, seconds, level))
                    .iter()
                    .count();
            }
        }
    }
    assert!(etas >= 24, "only {etas} times were compared");
}

#[test]
fn times_to_exhaustion_agree_past_the_reset() {
    for scenario in [
        WORKED_EXAMPLE,
        Scenario {
            hours_left: 0.5,
            ..SMOOTH
        },
        BURSTY,
    ] {
        let unbounded = Scenario {
            hours_left: if scenario.path_variance > 1.0 {
                80.0
            } else {
                24.0
            },
            ..scenario
        };
        let walked = unbounded.walk(1.0, 8000, 2);
        let tte = scenario
            .readings(1.0, 0.0)
            .time_to_exhaustion(PATHS)
            .unwrap();
        assert_cuts(&walked.crossings, tte.p99.unwrap(), 0.01);
        assert_cuts(&walked.crossings, tte.p90.unwrap(), 0.1);
        if scenario.path_variance < 1.0 {
            assert_cuts(&walked.crossings, tte.p50.unwrap(), 0.5);
        }
    }
}

#[test]
fn stratified_paths_are_steadier_than_random_ones() {
    let deviation = |values: Vec<f64>| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        (values
            .iter()
            .map(|value| (value - mean).powi(2))
            .sum::<f64>()
            / values.len() as f64)
            .sqrt()
    };
    let upper = |seed| {
        let report = WORKED_EXAMPLE
            .readings(1.0, f64::from(seed))
            .forecast(500)
            .unwrap();
        report.projection.unwrap().upper
    };
    let stratified = deviation((0..100).map(upper).collect());
    let random = deviation(
        (0..100)
            .map(|seed| WORKED_EXAMPLE.walk(1.0, 500, seed).ends[450])
            .collect(),
    );
    assert!(stratified < 0.7 * random, "{stratified} against {random}");
}
